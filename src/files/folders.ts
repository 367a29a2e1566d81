import { checkMirrored, type Mirrored, type MirrorOptions, type MirrorResult } from './mirror.js'

/** Makes a key of each file below a folder. With `watch`, it ends only by rejecting: on an abort, or on an error. */
export async function importFolder(
  collection: Mirrored,
  folder: string,
  options: MirrorOptions = {},
): Promise<MirrorResult> {
  checkMirrored('importFolder', collection)
  const { FolderImport } = await import('./folder-import.js')
  return new FolderImport(
    { name: collection.name, lend: (work) => work(collection), mayPass: () => false },
    folder,
    options,
  ).run()
}

/** Makes a file of each key. With `watch`, it goes on until the signal aborts, which rejects, or the node closes. */
export async function exportFolder(
  collection: Mirrored,
  folder: string,
  options: MirrorOptions = {},
): Promise<MirrorResult> {
  checkMirrored('exportFolder', collection)
  const { FolderExport } = await import('./folder-export.js')
  return FolderExport.run(collection, folder, options)
}
