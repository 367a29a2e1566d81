import { sizeOfFile } from '../../store/sqlite/file-errors.js'
import type { Store } from '../../store/store.js'
import { bindingOf } from '../folder/binding.js'
import { isCopy } from '../folder/folder.js'
import type { Problem } from '../public/types.js'

const MiB = 1024 * 1024
/** Several times what the largest batch leaves. Only a reader that holds on to an old state lets the log get there. */
const overgrownLogBytes = 256 * MiB

/** What is wrong with the store or its file. */
export function storeProblems(store: Store): Problem[] {
  const problems: Problem[] = []
  if (isCopy(store, bindingOf(store.file.path))) {
    const wayOut = 'If the original still runs, run "peelsync reset-identity" here; if it was only moved, add --keep.'
    problems.push({
      code: 'COPIED',
      message: `This folder is a copy of another node's, and shares its identity. ${wayOut}`,
    })
  }
  if (store.damage.any) {
    problems.push({ code: 'DAMAGED', message: 'Some records are damaged. Run "peelsync verify --repair".' })
  }
  if (store.file.damage !== undefined) problems.push({ code: 'DAMAGED', message: store.file.damage.message })
  const logBytes = sizeOfFile(`${store.file.path}-wal`)
  if (logBytes > overgrownLogBytes) {
    const cause = 'Look for an export, a backup or a verify that is suspended, and let it finish or end it.'
    problems.push({
      code: 'DISK_FULL',
      message: `The store's log has grown to ${Math.round(logBytes / MiB)} MiB, and is filling the disk. ${cause}`,
    })
  }
  return problems
}
