// Owns a folder, copies it, and then writes 100 keys for each line of its input.
import { cpSync } from 'node:fs'
import { createInterface } from 'node:readline'

const [dir, locks] = process.argv.slice(2)
if (locks === 'without native locks') {
  const dlopen = process.dlopen.bind(process)
  process.dlopen = (module, file) => {
    if (file.includes('fs-native-extensions')) throw new Error('There is no binary for this platform.')
    dlopen(module, file)
  }
}
const { Folder } = await import('../../../dist/node/folder/folder.js')
const { writing } = await import('../../../dist/store/commit/proposals.js')
const { store } = await Folder.open({ dir, log: console, lockWaitMs: 0 })
const put = (key) => store.commit('default', () => writing([{ key, value: Buffer.from('v') }]))
await put('first')
cpSync(dir, `${dir}-copy`, { recursive: true })
console.log('copied')
for await (const line of createInterface({ input: process.stdin })) {
  await Promise.all(Array.from({ length: 100 }, (_, i) => put(`${line}/${i}`)))
  console.log('written')
}
