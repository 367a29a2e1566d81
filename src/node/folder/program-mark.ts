// A command lets go of a folder in a moment, and a daemon answers. A program does neither, so it leaves word of itself.
import { readFileSync, rmSync } from 'node:fs'
import { FolderLock } from '../../store/sqlite/folder-lock.js'
import { createInFolder } from '../../store/sqlite/private-files.js'
import { pathsIn } from '../system/paths.js'

export interface ProgramMark {
  readonly pid: number
  readonly keepsLinks: boolean
}

/** Enough for a script that opens the folder, writes and ends. */
export const waitForProgramMs = 1_000

/** For the folder's owner. Without a mark, it removes one that a crash or a copy has left. */
export function setProgramMark(dir: string, mark: ProgramMark | undefined): void {
  const { program } = pathsIn(dir)
  try {
    rmSync(program, { force: true })
    if (mark !== undefined) createInFolder(program, JSON.stringify(mark))
  } catch {
    // As on a full disk. Commands then only take longer to give up.
  }
}

/** The program that has the folder open, whether or not it serves the API. */
export function findProgram(dir: string): ProgramMark | undefined {
  let mark: ProgramMark
  try {
    mark = JSON.parse(readFileSync(pathsIn(dir).program, 'utf8')) as ProgramMark
  } catch {
    return undefined
  }
  return Number.isInteger(mark.pid) && FolderLock.isHeld(dir) ? mark : undefined
}

export function describeProgram(dir: string, { pid }: ProgramMark): string {
  return `A program has the folder ${dir} open, as process ${pid}.`
}
