import { badFile, excerpt } from './rows.js'

/** A key that is made of fields. */
export interface KeyForm {
  readonly fields: readonly string[]
  /** Takes the text of each field. */
  join(parts: readonly string[]): string
}

/** Reads `--key` as `site,id` or as `{site}:{id}`. That counts only where no field has the very name. */
export function keyFormOf(keyField: string | undefined): KeyForm | undefined {
  if (keyField === undefined) return undefined
  const pieces = keyField.split(/\{([^{}]+)\}/)
  const isTemplate = pieces.length > 1
  const fields = isTemplate ? pieces.filter((_, at) => at % 2 === 1) : keyField.split(',')
  if (!isTemplate && (fields.length === 1 || fields.some((field) => field.trim() === ''))) return undefined
  return {
    fields,
    join(parts) {
      const empty = parts.indexOf('')
      if (empty >= 0)
        throw badFile(`The key's field ${excerpt(fields[empty])} is empty. Fill it in, or remove the row.`)
      if (isTemplate) return pieces.map((piece, at) => (at % 2 === 1 ? parts[at >> 1] : piece)).join('')
      // Or "a/b" with "c" would replace "a" with "b/c".
      const unclear = parts.slice(0, -1).findIndex((part) => part.includes('/'))
      if (unclear < 0) return parts.join('/')
      const template = fields.map((field) => `{${field.trim()}}`).join(':')
      throw badFile(
        `The key's field ${excerpt(fields[unclear])} holds a "/", which also stands between the fields, so two rows ` +
          `could get one key. Spell the key out, as in --key '${template}'.`,
      )
    },
  }
}
