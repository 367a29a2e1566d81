import prettyBytes from 'pretty-bytes'
import type { ClusterNodeStatus, ClusterStatus } from '../../cluster/plan/types.js'
import { counted } from '../../model/wording.js'
import { columns, paint, printable } from './output.js'

export function describeCluster(status: ClusterStatus): string[] {
  const { dir, topology, nodes, converged, partition, delayMs, bytes } = status
  const agreement = converged ? paint('green', 'the running nodes agree') : paint('yellow', 'the nodes differ')
  const about = [
    ['Folder', printable(dir)],
    ['Shape', `${topology} of ${counted(nodes.length, 'node')}`],
    ['State', nodes.some(({ running }) => running) ? agreement : paint('yellow', 'no node is running')],
    ...(partition === null ? [] : [['Partition', paint('yellow', partition.join(' | '))]]),
    ...(delayMs === 0 ? [] : [['Delay', `${delayMs} ms each way`]]),
    ['Traffic', prettyBytes(bytes)],
  ]
  const heading = ['Node', 'State', 'Process', 'Keys', 'Conflicts', 'Linked to', 'API']
  return [...columns(about), '', ...columns([heading, ...nodes.map(rowOf)])]
}

function rowOf({ node, running, paused, pid, api, linked, collections }: ClusterNodeStatus): string[] {
  if (!running) return [`node-${node}`, 'stopped']
  if (api === null) return [`node-${node}`, 'no answer', String(pid)]
  const total = (field: 'keys' | 'conflicts'): string =>
    Object.values(collections)
      .reduce((sum, collection) => sum + collection[field], 0)
      .toLocaleString('en-US')
  const state = paused ? 'paused' : 'running'
  return [`node-${node}`, state, String(pid), total('keys'), total('conflicts'), linked.join(',') || 'none', api]
}
