import { describe, expect, test } from 'vitest'
import { read, refusal, stage } from './staging.js'

const keysOf = async (input: string, keyField: string) => (await read(input, { keyField })).map(([key]) => key)

describe.each<[string, (site: string, id: string) => string]>([
  ['CSV', (site, id) => `Report\nSite,n,ID\n${site},1,${id}\n`],
  ['CSV of two columns', (site, id) => `id,site\n${id},${site}\n`],
  ['CSV with semicolons', (site, id) => `site;id;n\n${site};${id};1\n`],
  ['one JSON row', (site, id) => JSON.stringify({ id, site })],
  ['a wrapper', (site, id) => JSON.stringify({ rows: [{ id, site }] })],
])('%s', (_, file) => {
  test('makes a key of several fields', async () => {
    expect(await keysOf(file('roof', '007'), 'site,id')).toEqual(['roof/007'])
    expect(await keysOf(file('roof', 'a/b'), 'site, id')).toEqual(['roof/a/b'])
    expect(await keysOf(file('a/b', '7'), 'pumps/{id}:{site}')).toEqual(['pumps/7:a/b'])
  })

  test('refuses a field that is empty, missing, or would blur two keys', async () => {
    expect(await refusal(file('', '7'), { keyField: 'site,id' })).toMatch(/Line \d: .*"site" is empty/)
    expect(await refusal(file('a', '7'), { keyField: 'site,serial' })).toMatch(/^INVALID_FILE .*serial/)
    expect(await refusal(file('a/b', '7'), { keyField: 'site,id' })).toMatch(/--key '\{site\}:\{id\}'/)
  })
})

test('a field whose name has a comma, a dot or braces is that field', async () => {
  expect(await keysOf('a,b,"a,b"\n1,2,3', 'a,b')).toEqual(['3'])
  expect(await keysOf('a,b;c\n1,2;3', 'a,b')).toEqual(['1,2'])
  const row = '[{"a": {"b": 1}, "b": 2, "a,b": 3, "a.b": 4, "{b}": 5}]'
  expect(await Promise.all(['a,b', 'a.b', '{b}'].map((key) => keysOf(row, key)))).toEqual([['3'], ['4'], ['5']])
  expect(await refusal('[{"a,b": 1}, {"a": 1, "b": 2}]', { keyField: 'a,b' })).toMatch(/no field "a,b"/)
})

test('a header that is just the name of the key is one column, as in the first release', async () => {
  const file = 'site,id\nroof,7\n'
  expect(await read(file, { keyField: 'site,id' })).toEqual([['roof,7', '{"site,id":"roof,7"}']])
  expect((await stage(file, { keyField: 'site,id' })).notes[0]).toMatch(/one column \(--delimiter , splits it\)/)
  expect((await read(file, { keyField: 'site,id', delimiter: ',' }))[0][0]).toBe('roof/7')
  expect(await keysOf(file, '{site}/{id}')).toEqual(['roof/7'])
})

test('dots lead to a field inside another', async () => {
  const input = '{"features": [{"n": 1.0, "properties": {"site": {"Name": "roof"}}}]}'
  expect(await keysOf(input, 'properties.site.name')).toEqual(['roof'])
  expect(await keysOf(input, 'properties.site.name,n')).toEqual(['roof/1.0'])
  expect(await refusal(input, { keyField: 'properties.id' })).toMatch(/no field "id"; the fields are "site"/)
  expect(await refusal(input, { keyField: 'properties.site' })).toMatch(/string or a number/)
})
