import { randomBytes } from 'node:crypto'

const draftForm = /^\.peelsync-(\d+)-[0-9a-f]{12}\.tmp$/i
const maxNameBytes = 255
// oxlint-disable-next-line no-control-regex
const notOnWindows = /[\x00-\x1f<>:"|?*\\]|[. ]$|^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i

/** The name that a file has until it is whole. */
export function draftName(): string {
  return `.peelsync-${process.pid}-${randomBytes(6).toString('hex')}.tmp`
}

/** The process that made a draft. Undefined for any other name. */
export function makerOfDraft(name: string): number | undefined {
  const pid = draftForm.exec(name)?.[1]
  return pid === undefined ? undefined : Number(pid)
}

/** Why a path, with "/" between its names, cannot be that of a file below a folder. Undefined if it can. */
export function faultOfPath(path: string, platform: string = process.platform): string | undefined {
  for (const name of path.split('/')) {
    if (name === '') return 'a name in its path is empty'
    if (name === '.' || name === '..') return `its path has "${name}" in it`
    if (name.includes('\0')) return 'its path has a zero byte in it'
    if (Buffer.byteLength(name) > maxNameBytes) return `a name in its path is longer than ${maxNameBytes} bytes`
    if (draftForm.test(name)) return 'its name is of the kind that unfinished files have'
    if (platform === 'win32' && notOnWindows.test(name)) return 'Windows does not allow a name in its path'
  }
  return undefined
}

/** The folders above a path, outermost first. */
export function foldersOf(path: string): string[] {
  const names = path.split('/')
  return names.slice(1).map((_, at) => names.slice(0, at + 1).join('/'))
}
