import type { Directory } from '../../membership/directory.js'
import type { Store } from '../../store/store.js'
import type { Sighting } from '../../store/tables/sightings.js'
import type { Networking } from '../online/networking.js'
import type { Presence } from '../online/presence.js'
import type { Settings } from '../settings/settings.js'

export interface StatusSource {
  readonly store: Store
  readonly roster: Directory
  readonly self: string
  readonly founder: boolean
  readonly settings: Pick<Settings, 'subscribe' | 'sendOnly' | 'missingAfter' | 'neighbours'>
  readonly sightings: { get(peerId: string): Sighting | undefined }
  /** Undefined unless the node is keeping links. */
  readonly networking: Networking | undefined
}

export function statusSourceOf({ folder: { store }, membership, networking, options }: Presence): StatusSource {
  return {
    store,
    roster: membership.roster,
    self: membership.peerId,
    founder: membership.root !== undefined,
    settings: options.settings,
    sightings: networking?.mesh.sightings ?? store.sightings.load(),
    networking: options.keepsLinks ? networking : undefined,
  }
}
