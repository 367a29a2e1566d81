import { SigningKey } from '../../src/membership/keys.js'
import { type Notice, openNotice } from '../../src/membership/notices.js'
import { asBuffer } from '../../src/model/bytes.js'
import type { Database } from '../../src/store/sqlite/database.js'
import { Chance } from './chance.js'

const keys: SigningKey[] = []

/** Making a key costs as much as a small sync, so all runs draw on one numbered supply. */
export function keyNumber(number: number): SigningKey {
  return (keys[number] ??= new SigningKey(new Chance(`key ${number}`).bytes(32)))
}

/** Checks each notice once for all the nodes of a run. */
export class SharedNotices {
  private readonly opened = new Map<string, Notice | undefined>()
  private readonly preloaded: Notice[] = []

  readonly open = (bytes: Uint8Array, cluster: Uint8Array): Notice | undefined => {
    if (bytes.length === referenceBytes) return this.preloaded[Number(asBuffer(bytes).toString())]
    const name = asBuffer(cluster).toString('latin1') + asBuffer(bytes).toString('latin1')
    if (!this.opened.has(name)) this.opened.set(name, openNotice(bytes, cluster))
    return this.opened.get(name)
  }

  /** Grants before cards. */
  preload(notices: readonly Uint8Array[], cluster: Uint8Array): void {
    for (const bytes of notices) this.preloaded.push(this.open(bytes, cluster) as Notice)
  }

  /** The rows only number the notices: a thousand whole rosters of a thousand members would fill a gigabyte. */
  saveReferences(db: Database): void {
    db.run(
      `INSERT INTO notices SELECT printf('r%05d', 99999 - key), CAST(printf('%05d', key) AS BLOB) FROM json_each(?)`,
      JSON.stringify(this.preloaded.map(() => 0)),
    )
  }
}

const referenceBytes = 5
