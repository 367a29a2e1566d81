import type { Store } from '../store/store.js'
import { bindingOf } from './binding.js'
import { isCopy } from './folder.js'
import type { Problem } from './types.js'

/** What is wrong with the store or its file. */
export function storeProblems(store: Store): Problem[] {
  const problems: Problem[] = []
  if (isCopy(store, bindingOf(store.db.path))) {
    const wayOut = 'If the original still runs, run "peelsync reset-identity" here; if it was only moved, add --keep.'
    problems.push({
      code: 'COPIED',
      message: `This folder is a copy of another node's, and shares its identity. ${wayOut}`,
    })
  }
  if (store.damage.any) {
    problems.push({ code: 'DAMAGED', message: 'Some records are damaged. Run "peelsync verify --repair".' })
  }
  return problems
}
