import { expect, it } from 'vitest'
import { edgesOf, shapeOf, sidesOf } from '../../../src/cluster/plan/shape.js'

it.each([
  ['mesh', 4, '1,2 1,3 2,3 1,4 2,4 3,4'],
  ['line', 4, '1,2 2,3 3,4'],
  ['ring', 4, '1,2 2,3 1,4 3,4'],
  ['ring', 2, '1,2'],
  ['ring', 1, ''],
  ['star', 4, '1,2 1,3 1,4'],
  ['fleet', 3, '1,2 1,3'],
])('links a %s of %i', (topology, nodes, edges) => {
  expect(edgesOf({ topology, nodes }).join(' ')).toBe(edges)
})

it('refuses shapes that cannot be', () => {
  for (const nodes of [0, 33, 1.5, NaN]) expect(() => shapeOf({ nodes })).toThrow('from 1 to 32 nodes')
  expect(() => shapeOf({ topology: 'tree' })).toThrow('mesh, line, ring, star')
})

it('makes one more side of the nodes that a partition leaves out', () => {
  expect(sidesOf([[3], [1]], 4)).toEqual([[3], [1], [2, 4]])
  expect(() => sidesOf([[1, 2], [2]], 3)).toThrow('Node 2 is named twice')
  expect(() => sidesOf([[1, 2, 3]], 3)).toThrow('all nodes on one side')
  expect(() => sidesOf([], 3)).toThrow('all nodes on one side')
  expect(() => sidesOf([[4]], 3)).toThrow('There is no node 4')
  expect(() => sidesOf([1, 2], 3)).toThrow('a list of node numbers')
})
