import { BlockList, isIP } from 'node:net'

/** Whether this is an IP address, or a range such as 10.0.0.0/8. */
export function isSubnet(text: string): boolean {
  const [, address = '', bits = 0] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? []
  return isIP(address) !== 0 && Number(bits) <= widthOf(address)
}

/** Gives the test of whether a host is an IP address in one of the subnets. */
export function inSubnets(subnets: readonly string[]): (host: string) => boolean {
  const list = new BlockList()
  for (const subnet of subnets) {
    const [address, bits = widthOf(address)] = subnet.split('/')
    list.addSubnet(address, Number(bits), familyOf(address))
  }
  return (host) => isIP(host) !== 0 && list.check(host, familyOf(host))
}

const widthOf = (address: string): number => (isIP(address) === 4 ? 32 : 128)
const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 4 ? 'ipv4' : 'ipv6')
