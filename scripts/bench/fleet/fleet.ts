// One hub and many devices that only dial, beside bare libp2p and Mosquitto; and a node with many collections.
import { describeHardware, progress, type Scale } from '../measuring.js'
import { type BrokerCosts, measureBroker } from './broker.js'
import { type DeviceBytes, measureDeviceBytes } from './bytes.js'
import { type CollectionsRow, measureCollections } from './collections.js'
import { type BareCosts, type HubCosts, measureBare, measureHub } from './links.js'

export interface Fleet {
  machine: string
  few: HubCosts & DeviceBytes
  many: HubCosts & DeviceBytes
  bare: BareCosts
  broker: BrokerCosts
  collections: CollectionsRow[]
}

const fewDevices = 20

export async function measureFleet({ devices, collections }: Scale): Promise<Fleet> {
  const withBytes = async (count: number): Promise<HubCosts & DeviceBytes> => {
    let bytes: DeviceBytes | undefined
    const costs = await measureHub(count, async (hub, port) => void (bytes = await measureDeviceBytes(hub, port)))
    progress(`a hub of ${count}: ${JSON.stringify({ ...costs, ...bytes })}`)
    return { ...costs, ...bytes! }
  }
  const [few, many] = [await withBytes(fewDevices), await withBytes(devices)]
  const [bare, broker] = [await measureBare(devices), await measureBroker(devices)]
  progress(`its peers: ${JSON.stringify({ bare, broker })}`)
  const rows = [await measureCollections(collections / 10), await measureCollections(collections)]
  const machine = `Measured on ${describeHardware()}, on Node ${process.versions.node}.`
  return { machine, few, many, bare, broker, collections: rows }
}
