import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from '../support/processes.js'

/** The first block of that language in docs/guides/test-clusters.md. */
export function example(language) {
  return readFileSync(join(root, 'docs/guides/test-clusters.md'), 'utf8')
    .split(`\`\`\`${language}\n`)[1]
    .split('```')[0]
}
