import { isAscii, isUtf8 } from 'node:buffer'
import { failure } from '../model/errors.js'
import { limits } from '../model/limits.js'
import { badFile, excerpt } from './rows/rows.js'
import { UndecodableText } from './rows/text-window.js'

/** A piece of text. With a `fault`, it is the text before the first bytes that could not be read. */
interface Decoded {
  text: string
  fault?: string
}

/** Takes each chunk in turn, and then `undefined` for the end. */
type Decoder = (bytes: Buffer | undefined) => Decoded | Promise<Decoded>

const noBytes = Buffer.alloc(0)
const wayOut =
  'Name the encoding with --encoding (such as windows-1251, gbk, shift_jis or macintosh), or save as UTF-8.'

const byteOrderMarks = [
  ['efbbbf', 'UTF-8'],
  ['fffe0000', 'UTF-32LE'],
  ['0000feff', 'UTF-32BE'],
  ['fffe', 'UTF-16LE'],
  ['feff', 'UTF-16BE'],
]

const notText = [
  ['1f8b', 'compressed with gzip. Unpack it first: gzip -dc FILE | peelsync import -'],
  ['504b0304', 'a spreadsheet workbook or a ZIP archive. Save it as CSV, or unpack it.'],
  ['d0cf11e0', 'a spreadsheet workbook. Save it as CSV.'],
  ['53514c69746520666f726d6174203300', 'an SQLite database. For a backup, use peelsync restore.'],
]

/** Multi-byte UTF-8, and signs of another code page, in bytes that are read as Latin-1. */
const utf8Sequence = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/
const unlikeWindows1252 = new RegExp(
  [
    utf8Sequence.source,
    /[\x81\x8d\x8f\x90\x9d]/.source, // Unassigned.
    /[\x80-\xff]{4}/.source, // Whole words beyond ASCII: Cyrillic, Greek, Chinese, Japanese.
    /(?:[\x82-\x9f][\x40-\xfc]){3}/.source, // Shift JIS, whose second bytes may be ASCII.
    /[a-z][\x82\x83\x88\x8a\x8c\x8e\x9f]/.source, // Accents of Mac Roman and DOS, which would be signs and capitals.
    /[A-Za-z][\x84\x86\x87\x94\xa1-\xa5\xb1\xb3\xb9\xbe\xbf][a-z\xe0-\xff]/.source, // Likewise, and Central European letters.
  ].join('|'),
)

/** Turns bytes into text without ever replacing a character: what cannot be read for sure is an error. */
export async function* decode(
  chunks: AsyncIterable<Buffer>,
  encoding: string | undefined,
  notes: string[],
): AsyncGenerator<string> {
  let decoder: Decoder | undefined
  let atStart = true
  function* deliver({ text, fault }: Decoded): Generator<string> {
    yield atStart ? text.replace(/^\ufeff+/, '') : text
    atStart &&= text === ''
    if (fault !== undefined) throw new UndecodableText(`${fault} ${wayOut}`)
  }
  for await (const chunk of chunks) {
    decoder ??= await chooseDecoder(chunk, encoding, notes)
    yield* deliver(await decoder(chunk))
  }
  if (decoder !== undefined) yield* deliver(await decoder(undefined))
}

async function chooseDecoder(head: Buffer, encoding: string | undefined, notes: string[]): Promise<Decoder> {
  const start = head.toString('hex', 0, 16)
  const other = notText.find(([magic]) => start.startsWith(magic))
  if (other !== undefined) throw badFile(`The file is not text: it is ${other[1]}`)

  // A byte-order mark outranks the flag, as it does in browsers: it cannot be there by accident.
  const marked = byteOrderMarks.find(([mark]) => start.startsWith(mark))?.[1]
  const name = marked ?? encoding ?? unmarkedUtf16(head)
  if (name === undefined) return utf8OrWindows1252(notes)
  const isUtf8Name = /^utf-?8$/i.test(name)
  if (encoding === undefined ? !isUtf8Name : name !== encoding) notes.push(`read as ${name}`)
  return isUtf8Name ? utf8() : libraryDecoder(name)
}

/** A file starts with some ASCII (a brace, a name, a delimiter), which in UTF-16 has a zero in every other byte. */
function unmarkedUtf16(head: Buffer): string | undefined {
  const sign = /^(?:..)*?(?:(?<little>(?:[\t-~]\0){3})|(?<big>(?:\0[\t-~]){3})|[\t-~]{8})/s // oxlint-disable-line no-control-regex
  const found = sign.exec(head.toString('latin1', 0, 1024))?.groups
  return found?.little !== undefined ? 'UTF-16LE' : found?.big !== undefined ? 'UTF-16BE' : undefined
}

/** Holds back the bytes of a last character that the next chunk may complete. */
function wholeCharacters(): (bytes: Buffer | undefined) => Buffer {
  let held = noBytes
  return (bytes) => {
    if (bytes === undefined) return held
    const all = held.length === 0 ? bytes : Buffer.concat([held, bytes])
    let end = all.length
    for (let at = end - 1; at >= 0 && at >= all.length - 3 && all[at] >= 0x80; at--) {
      if (all[at] < 0xc0) continue
      end = at
      break
    }
    held = Buffer.from(all.subarray(end))
    return all.subarray(0, end)
  }
}

function decodeUtf8(bytes: Buffer): Decoded {
  const text = bytes.toString()
  if (isUtf8(bytes)) return { text }
  const again = Buffer.from(text)
  const faultAt = bytes.findIndex((byte, at) => byte !== again[at])
  return { text: faultAt < 0 ? text : bytes.toString('utf8', 0, faultAt), fault: 'The text is not valid UTF-8.' }
}

function utf8(): Decoder {
  const cut = wholeCharacters()
  return (bytes) => decodeUtf8(cut(bytes))
}

/** The two agree on ASCII, so the first other byte decides, however late it comes; the rest must bear it out. */
function utf8OrWindows1252(notes: string[]): Decoder {
  const cut = wholeCharacters()
  let decided: ((bytes: Buffer) => Decoded) | undefined
  let before = ''
  return async (chunk) => {
    const bytes = cut(chunk)
    if (decided !== undefined) return decided(bytes)
    const text = bytes.toString('latin1')
    if (isAscii(bytes)) {
      before = text.slice(-1) || before
      return { text }
    }
    const startsAsUtf8 = text.search(utf8Sequence) === text.search(/[\x80-\xff]/)
    if (!startsAsUtf8) notes.push('read as Windows-1252 (--encoding names another code page)')
    decided = startsAsUtf8 ? decodeUtf8 : await guessedWindows1252(before)
    return decided(bytes)
  }
}

async function guessedWindows1252(before: string): Promise<(bytes: Buffer) => Decoded> {
  const { default: iconv } = await import('iconv-lite')
  return (bytes) => {
    const text = iconv.decode(bytes, 'windows-1252')
    const seen = before + bytes.toString('latin1')
    const doubtAt = seen.search(unlikeWindows1252)
    if (doubtAt >= 0) {
      const fault = 'The text is not UTF-8 throughout, and does not look like Windows-1252.'
      return { text: text.slice(0, Math.max(0, doubtAt - before.length)), fault }
    }
    before = seen.slice(-5)
    return { text }
  }
}

/**
 * The library can silently drop a chunk's last character if the chunk starts inside one of GB18030 or Big5. No byte below
 * "0" is part of a longer character, so chunks are made to end in one. A run that outgrows a row is refused anyway.
 */
function upToPunctuation(): (bytes: Buffer | undefined) => Buffer {
  let held: Buffer[] = []
  let heldBytes = 0
  return (bytes) => {
    const mustGiveAll = bytes === undefined || heldBytes > limits.maxImportRowLength
    const chunk = bytes ?? noBytes
    const end = mustGiveAll ? chunk.length : chunk.findLastIndex((byte) => byte < 0x30) + 1
    const whole = mustGiveAll || end > 0 ? Buffer.concat([...held, chunk.subarray(0, end)]) : noBytes
    if (whole.length > 0) [held, heldBytes] = [[], 0]
    held.push(Buffer.from(chunk.subarray(end)))
    heldBytes += chunk.length - end
    return whole
  }
}

/** For the names that browsers know and the library does not, such as iso-2022-jp and x-mac-cyrillic. */
function webDecoder(name: string): { write(bytes: Buffer): string; end(): string } {
  try {
    const decoder = new TextDecoder(name)
    return { write: (bytes) => decoder.decode(bytes, { stream: true }), end: () => decoder.decode() }
  } catch {
    const known = 'utf-8, utf-16le, windows-1252, windows-1251, koi8-r, gbk, big5, shift_jis or euc-kr'
    throw failure('INVALID_INPUT', `--encoding ${excerpt(name)} is not known. Try ${known}.`)
  }
}

async function libraryDecoder(name: string): Promise<Decoder> {
  const { default: iconv } = await import('iconv-lite')
  const isKnown: boolean = !/^(base64|hex)$/i.test(name) && iconv.encodingExists(name)
  const decoder = isKnown ? iconv.getDecoder(name) : webDecoder(name)
  const unitBytes = /^(utf-?16|ucs-?2)/i.test(name) ? 2 : /^(utf-?32|ucs-?4)/i.test(name) ? 4 : 1
  // The library marks bad bytes with U+FFFD, except in UTF-16, where it passes lone surrogates on.
  const unreadable = unitBytes === 2 ? /\p{Surrogate}/u : /[\ufffd\p{Surrogate}]/u
  const cut = unitBytes === 1 ? upToPunctuation() : undefined
  let byteCount = 0
  let held = ''
  return (bytes) => {
    byteCount += bytes?.length ?? 0
    let text =
      held + decoder.write(cut?.(bytes) ?? bytes ?? noBytes) + (bytes === undefined ? (decoder.end() ?? '') : '')
    held = bytes !== undefined && /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : ''
    text = text.slice(0, text.length - held.length)
    const faultAt = text.search(unreadable)
    if (faultAt >= 0) {
      const cause = text[faultAt] === '\ufffd' ? '' : ': it holds a lone surrogate'
      return { text: text.slice(0, faultAt), fault: `The text is not valid ${name}${cause}.` }
    }
    const isCut = bytes === undefined && byteCount % unitBytes !== 0
    return isCut ? { text, fault: `The file ends in the middle of a ${name} character.` } : { text }
  }
}
