import { readFileSync } from 'node:fs'

let release: string | undefined

/** Read once, so that a daemon whose files have been upgraded goes on telling the release that is running. */
export function releaseNumber(): string {
  const read = (): string => readFileSync(new URL('../../../package.json', import.meta.url), 'utf8')
  return (release ??= (JSON.parse(read()) as { version: string }).version)
}
