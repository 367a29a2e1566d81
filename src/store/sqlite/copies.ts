import { hasCode } from '../../model/errors.js'
import { lostDatabase } from './database-errors.js'
import type { Database } from './database.js'

/**
 * The small tables that say what the records mean. No peer can send them again, and a changed name or number in one
 * would hide whole collections. So triggers keep a second copy of each row, by which damage is noticed and mended.
 */
const mirrored = {
  meta: { name: 'ROW.name', value: 'ROW.value' },
  notices: { name: 'ROW.subject', value: 'ROW.bytes' },
  collections: {
    name: 'ROW.id',
    value: `hex(ROW.name) || ' ' || ROW.last_row || ' ' || hex(ROW.digest) || ' ' || ROW.versions || ' ' || ROW.keys
      || ' ' || ROW.conflicts || ' ' || ROW.bytes`,
  },
}

export type MirroredTable = keyof typeof mirrored
export const mirroredTables = Object.keys(mirrored) as MirroredTable[]

function columnsOf(table: MirroredTable, row: string): { name: string; value: string } {
  const { name, value } = mirrored[table]
  return {
    name: `'${table}/' || ${name.replaceAll('ROW', row)}`,
    value: `CAST(${value.replaceAll('ROW', row)} AS BLOB)`,
  }
}

export const copyStatements: string[] = [
  'CREATE TABLE copies (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID',
  ...mirroredTables.flatMap((table) => {
    const [added, removed] = [columnsOf(table, 'new'), columnsOf(table, 'old')]
    return [
      `CREATE TRIGGER ${table}_added AFTER INSERT ON ${table}
       BEGIN INSERT OR REPLACE INTO copies VALUES (${added.name}, ${added.value}); END`,
      `CREATE TRIGGER ${table}_removed AFTER DELETE ON ${table}
       BEGIN DELETE FROM copies WHERE name = ${removed.name}; END`,
    ]
  }),
]

const originalsOf = (table: MirroredTable): string => {
  const { name, value } = columnsOf(table, table)
  return `SELECT ${name} AS name, ${value} AS value FROM ${table}`
}

/** Whether every row equals its copy, in name, value and type. */
export function copiesAgree(db: Database): boolean {
  const [strays] = db.aggregate<[number]>(
    `SELECT (SELECT count(*) FROM (
       SELECT 1 FROM (${mirroredTables.map(originalsOf).join(' UNION ALL ')} UNION ALL SELECT name, value FROM copies)
       GROUP BY name, value HAVING count(*) != 2))
     + (SELECT count(*) FROM meta WHERE typeof(name) != 'text')
     + (SELECT count(*) FROM notices WHERE typeof(subject) != 'text')`,
  )
  return strays === 0
}

/** A table's rows and then their copies, as far as either can be read. The caller tells the sound from the damaged. */
export function bothCopiesOf(db: Database, table: MirroredTable): { name: string; value: Buffer }[] {
  const sources = [originalsOf(table), 'SELECT name, value FROM copies'].map((source) => {
    try {
      return db.json<[string, string][]>(`SELECT json_group_array(json_array(hex(name), hex(value))) FROM (${source})`)
    } catch (error) {
      if (hasCode(error, 'DAMAGED', 'STORAGE_FAILED')) return undefined
      throw error
    }
  })
  // Taken for an empty table, it would have a repair drop every collection or member, and report no loss.
  if (sources.every((rows) => rows === undefined)) {
    throw lostDatabase(db.path, `is damaged beyond repair (neither copy of its table "${table}" can be read)`)
  }
  return sources
    .flatMap((rows) => rows ?? [])
    .map(([name, value]) => ({ name: Buffer.from(name, 'hex').toString(), value: Buffer.from(value, 'hex') }))
    .filter(({ name }) => name.startsWith(`${table}/`))
    .map(({ name, value }) => ({ name: name.slice(table.length + 1), value }))
}
