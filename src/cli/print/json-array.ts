import { toJson, write } from './output.js'

/** One array, written as its items come. */
export async function writeJsonArray<T>(
  pages: AsyncIterable<T[]> | Iterable<T[]>,
  toForm: (item: T) => unknown,
): Promise<void> {
  let opening = '['
  for await (const page of pages) {
    if (page.length === 0) continue
    await write(opening + page.map((item) => toJson(toForm(item))).join())
    opening = ','
  }
  await write(opening === '[' ? '[]\n' : ']\n')
}
