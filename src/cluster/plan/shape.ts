import { failure } from '../../model/errors.js'

export const topologies = ['mesh', 'line', 'ring', 'star', 'fleet'] as const
export type Topology = (typeof topologies)[number]

export interface Shape {
  readonly nodes: number
  readonly topology: Topology
}

export type ShapeInput = { readonly [Name in keyof Shape]?: Shape[Name] | undefined }

/** A mesh of these has 496 links, each with a proxy and its three sockets. */
export const maxNodes = 32

export function shapeOf({ nodes = 3, topology = 'mesh' }: ShapeInput): Shape {
  if (!Number.isInteger(nodes) || nodes < 1 || nodes > maxNodes) {
    throw failure('INVALID_INPUT', `A test cluster has from 1 to ${maxNodes} nodes, not ${nodes}.`)
  }
  if (!topologies.includes(topology)) {
    throw failure('INVALID_INPUT', `The topology must be one of ${topologies.join(', ')}.`)
  }
  return { nodes, topology }
}

export function nodeNumbers(count: number): number[] {
  return Array.from({ length: count }, (_, i) => i + 1)
}

/** A fleet is a star whose outer nodes only dial, and are each confined to their own data. */
export function isDevice({ topology }: Shape, number: number): boolean {
  return topology === 'fleet' && number > 1
}

/** The pairs of nodes that are linked, the lower number first. */
export function edgesOf({ nodes, topology }: Shape): [number, number][] {
  const isEdge = {
    mesh: () => true,
    line: (low: number, high: number) => high === low + 1,
    ring: (low: number, high: number) => high === low + 1 || (low === 1 && high === nodes),
    star: (low: number) => low === 1,
    fleet: (low: number) => low === 1,
  }[topology]
  return nodeNumbers(nodes)
    .flatMap((high) => nodeNumbers(high - 1).map((low): [number, number] => [low, high]))
    .filter(([low, high]) => isEdge(low, high))
}

export function checkNodeNumber(number: number, count: number): void {
  if (Number.isInteger(number) && number >= 1 && number <= count) return
  throw failure('INVALID_INPUT', `There is no node ${number}. This cluster's nodes are numbered from 1 to ${count}.`)
}

/** The sides of a partition: the given groups, and one more of all the nodes that they leave out. */
export function sidesOf(groups: readonly (readonly number[])[], count: number): number[][] {
  if (!groups.every((group) => Array.isArray(group) && group.length > 0)) {
    throw failure('INVALID_INPUT', 'Give each side as a list of node numbers, such as partition([1, 2], [3]).')
  }
  const named = groups.flat()
  for (const number of named) checkNodeNumber(number, count)
  const twice = named.find((number, i) => named.indexOf(number) !== i)
  if (twice !== undefined) throw failure('INVALID_INPUT', `Node ${twice} is named twice. A node is on one side only.`)
  const rest = nodeNumbers(count).filter((number) => !named.includes(number))
  const sides = [...groups.map((group) => [...group]), rest].filter((side) => side.length > 0)
  if (sides.length > 1) return sides
  throw failure('INVALID_INPUT', 'That puts all nodes on one side. Name two sides, or only the nodes to cut off.')
}
