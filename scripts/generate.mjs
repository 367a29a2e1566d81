// Makes NAME.generated.ts from each NAME.proto under src.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { generate } from 'protons'

const src = fileURLToPath(new URL('../src', import.meta.url))
const output = mkdtempSync(join(tmpdir(), 'peelsync-protons-'))
try {
  for (const name of readdirSync(src, { recursive: true }).filter((file) => file.endsWith('.proto'))) {
    await generate(join(src, name), { output })
    const code = readFileSync(join(output, `${basename(name, '.proto')}.ts`), 'utf8')
    // The narrower type would turn away every Buffer, though the codec takes any bytes.
    writeFileSync(
      join(src, name.replace(/\.proto$/, '.generated.ts')),
      code.replaceAll('Uint8Array<ArrayBuffer>', 'Uint8Array'),
    )
  }
} finally {
  rmSync(output, { recursive: true })
}
