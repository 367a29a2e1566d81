import type { Runtime } from '../../../model/runtime.js'
import type { SyncStore } from '../../../store/replica/for-sync.js'
import type { View } from '../../../store/sketch/view.js'
import type { Downloads } from '../../admission/downloads.js'
import type { CollectionTerms } from '../../peer/terms.js'
import type { Exchange } from '../../wire/exchange.js'

/** What both sides of an exchange work with. */
export interface ExchangeParts {
  readonly exchange: Exchange
  readonly terms: CollectionTerms
  readonly store: SyncStore
  readonly downloads: Downloads
  readonly runtime: Runtime
}

/** The part of a view that moving records needs. An upload has no view, since it compares nothing. */
export type Stage = Pick<View, 'collection' | 'owner' | 'check' | 'breathe'>
