import { type Column, rightsText, type Row } from './member-columns.js'
import type { Member } from './shapes.js'

export interface MemberQuery {
  readonly search: string
  readonly onlySilent: boolean
  readonly column: Column
  readonly isDescending: boolean
}

/** A shorter word would be found by chance in some of a fleet's peer ids. */
const minIdLength = 6
const collator = new Intl.Collator('en', { numeric: true })
const searchTexts = new WeakMap<Member, string>()

/** Rows that compare equal keep their order, which is that of names. */
export function select(rows: readonly Row[], { search, onlySilent, column, isDescending }: MemberQuery): Row[] {
  const words = search.toLowerCase().match(/[^\s…]+/g) ?? []
  const direction = isDescending ? -1 : 1
  return rows
    .filter((row) => (!onlySilent || isSilent(row)) && words.every((word) => matches(row, word)))
    .map((row) => ({ row, key: column.sortKey(row) }))
    .sort(({ key: a }, { key: b }) => {
      if (a === null || b === null) return Number(a === null) - Number(b === null)
      return direction * (typeof a === 'number' ? a - Number(b) : collator.compare(a, String(b)))
    })
    .map(({ row }) => row)
}

function isSilent({ state }: Row): boolean {
  return state === 'Missing' || state === 'Not linked'
}

function matches({ member, state }: Row, word: string): boolean {
  if (searchTextOf(member).includes(word) || state.toLowerCase().includes(word)) return true
  return word.length >= minIdLength && member.peerId.toLowerCase().includes(word)
}

function searchTextOf(member: Member): string {
  let text = searchTexts.get(member)
  if (text === undefined) {
    text = [member.name, member.release, member.linkEnded, rightsText(member)].join(' ').toLowerCase()
    searchTexts.set(member, text)
  }
  return text
}
