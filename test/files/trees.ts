import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect } from 'vitest'
import { type Collection, exportFolder, importFolder, type MirrorOptions } from '../../src/index.js'
import { openNode, toArray } from '../support/nodes.js'
import { scratch } from '../support/processes.js'

export function plant(folder: string, files: Record<string, string | Buffer>) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), content)
  }
  return folder
}

/** The plain files below a folder, through no link. */
export function filesIn(folder: string, above = ''): Record<string, string> {
  const entries = readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const full = join(folder, entry.name)
    if (entry.isDirectory()) return Object.entries(filesIn(full, `${above}${entry.name}/`))
    return entry.isFile() ? [[above + entry.name, readFileSync(full, 'latin1')]] : []
  })
  return Object.fromEntries(entries)
}

export async function keysIn(collection: Collection) {
  const entries = await toArray(collection.list())
  return Object.fromEntries(entries.map(({ key, value }) => [key, Buffer.from(value).toString('latin1')]))
}

/** A collection, and a folder that lies beside its node's data folder. */
export async function mirror() {
  const base = scratch()
  const node = await openNode({ dir: join(base, 'node'), live: false })
  const [collection, folder] = [node.collection(), join(base, 'folder')]
  mkdirSync(folder)
  return {
    node,
    base,
    collection,
    folder,
    put: (values: Record<string, string>) =>
      collection.batch(Object.entries(values).map(([key, value]) => ({ op: 'put', key, value }))),
    load: (options: MirrorOptions = {}) =>
      importFolder(collection, folder, { stateFile: join(base, 'in.json'), ...options }),
    save: (options: MirrorOptions = {}) =>
      exportFolder(collection, folder, { stateFile: join(base, 'out.json'), ...options }),
  }
}

export const reasons = (problems) => Object.fromEntries(problems.map(({ key, reason }) => [key, reason]))
export const saying = (words: Record<string, string>) =>
  Object.fromEntries(Object.entries(words).map(([key, text]) => [key, expect.stringContaining(text)]))
