import { setFlagsFromString } from 'node:v8'

/**
 * Suits V8 to moving many short-lived records. Only the command does this: a library must not tune its host.
 * - A batch outlives a collection or two, from which V8 would conclude that all records are long-lived, and allocate
 *   them where freeing them is slow.
 * - On a machine with much memory it would let the heap grow to four times what is alive before collecting.
 */
export function tuneHeap(): void {
  setFlagsFromString('--no-allocation-site-pretenuring')
  setFlagsFromString('--heap-growing-percent=50')
}
