import { readFile, writeFile } from 'node:fs/promises'
import { format, resolveConfig } from 'prettier'

/** Rewrites what stands between `<!-- name -->` and `<!-- /name -->` in a page, for each name that it has. */
export async function fillMarkers(path: string, contents: Record<string, string>): Promise<void> {
  const page = (await readFile(path, 'utf8')).replaceAll(
    /<!-- ([\w-]+) -->[^]*?<!-- \/\1 -->/g,
    (whole, name: string) => (name in contents ? `<!-- ${name} -->\n\n${contents[name]}\n\n<!-- /${name} -->` : whole),
  )
  await writeFile(path, await format(page, { ...(await resolveConfig(path)), filepath: path }))
}
