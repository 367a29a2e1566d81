import { cpSync, mkdtempSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const fixturePath = (name: string) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url))

/** The lifetime of the key `mortal`, from the second release on. */
export const mortalLifeMs = 50 * 365 * 24 * 3_600_000

/** One link, from its handshake to the end of its exchange. */
export interface Recording {
  readonly dialler: string
  /** In the order of their arrival: ">" from the dialler or "<" from the listener, and the frame in hexadecimal. */
  readonly frames: string[]
  readonly digestAfter: string
}

export function copyOfFolder(path: string): string {
  const dir = mkdtempSync(join(tmpdir(), 'peelsync-'))
  cpSync(path, dir, { recursive: true })
  return dir
}
