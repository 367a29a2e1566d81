/** For each form of name, what its value looks like. The value tells a mistake such as PEELSYNC_PORT=4747 from these. */
const forms: readonly (readonly [name: RegExp, value: RegExp])[] = [
  [/_SERVICE_HOST$/, /^/],
  [/_SERVICE_PORT(_\w+)?$/, /^\d+$/],
  [/_PORT$/, /^(tcp|udp|sctp):\/\//],
  [/_PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?$/, /^/],
]

/** Whether Kubernetes set this variable, as it does in every pod for a Service named peelsync or peelsync-anything. */
export function isServiceVariable(name: string, value = ''): boolean {
  return forms.some((form) => form[0].test(name) && form[1].test(value))
}
