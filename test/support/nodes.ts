import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { open, type OpenOptions } from '../../src/index.js'
import { scratch } from './processes.js'

/** A library node that listens on loopback, and is closed after the test. */
export async function openNode(options: OpenOptions = {}) {
  const dir = options.dir ?? join(scratch(), 'node')
  const node = await open({ listen: ['127.0.0.1:0'], ...options, dir })
  onTestFinished(() => node.close())
  return Object.assign(node, { dir })
}

export async function toArray<T>(items: AsyncIterable<T>) {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}

export const awkwardKeys = [
  '.',
  '..',
  '/',
  '__proto__',
  'a/../b',
  'a//b/',
  'constructor',
  'line\nbreak',
  'nul\0inside',
  'percent %2F %zz + ? # & = ;',
  'two  spaces ',
  '\ufeffmark',
  '\ufffd',
  '🔑 emoji',
]
