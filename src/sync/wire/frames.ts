import { decoding, malformed } from '../../model/bytes.js'
import { Frame } from './messages.generated.js'

export type Kind = Exclude<keyof Frame, 'exchange'>
export type Body<K extends Kind> = NonNullable<Frame[K]>

export type Message = { [K in Kind]: { kind: K; body: Body<K> } }[Kind]
export type MessageOf<K extends Kind> = Extract<Message, { kind: K }>

type Loose<T> = T extends Uint8Array | string | number | boolean
  ? T
  : T extends readonly (infer Item)[]
    ? readonly Loose<Item>[]
    : { readonly [Field in keyof T]?: Loose<T[Field]> }

/** A body to send: fields that are left out are zero or empty. */
export type Draft<K extends Kind> = Loose<Body<K>>

export function encodeFrame<K extends Kind>(kind: K, body: Draft<K>, exchange = 0): Uint8Array {
  return Frame.encode({ exchange, [kind]: body })
}

/** The message is undefined if it is of a kind that only a later release knows. */
export function decodeFrame(bytes: Uint8Array): { exchange: number; message: Message | undefined } {
  const { exchange, ...fields } = decoding('a frame', () => Frame.decode(bytes))
  const present = Object.entries(fields)
  if (present.length > 1) throw malformed('a frame holds several messages')
  return { exchange, message: present.map(([kind, body]) => ({ kind, body }) as Message).at(0) }
}

const recordKinds: ReadonlySet<Kind> = new Set(['records', 'offer', 'piece', 'push'])

export function carriesRecords(kind: Kind): boolean {
  return recordKinds.has(kind)
}
