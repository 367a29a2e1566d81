import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { CliNode, main } from '../support/processes.js'

/** An error is one or two lines on standard error, with no stack trace, and nothing on standard output. */
async function fails(node, args, code, message, options = {}) {
  const result = await node.try(args, options)
  expect({ args, code: result.code, stdout: result.stdout, stderr: result.stderr }).toEqual({
    args,
    code,
    stdout: '',
    stderr: expect.stringMatching(message),
  })
  expect(result.stderr.split('\n').filter((line) => line !== '' && !line.startsWith('{')).length).toBeLessThanOrEqual(2)
}

test('a wrong call exits 2, and makes no node', async () => {
  const node = new CliNode()
  await Promise.all([
    fails(node, ['frobnicate'], 2, /unknown command/),
    fails(node, ['get'], 2, /missing required argument 'key'/),
    fails(node, ['invite', '--expires', 'soon'], 2, /--expires.*24h/),
    fails(node, ['invite', '--collections', ''], 2, /none of them empty/),
    fails(node, ['start', '--listen', 'nowhere'], 2, /setting listen must be/),
    fails(node, ['put', '--escaped', '\\ud800', 'v'], 2, /lone surrogate/),
    fails(node, ['put', 'k'.repeat(4097), 'v'], 1, /key is 4097 bytes long; the limit is 4096/),
    fails(node, ['put', 'k'], 1, /larger than the limit of 16 MiB/, { input: Buffer.alloc(2 ** 24 + 1) }),
    fails(node, ['join', 'nonsense'], 1, /not a valid ticket/),
    fails(node, ['import', 'no-such-file'], 1, /There is no file/),
    fails(node, ['get', 'k'], 1, /There is no node in/),
    fails(node, ['stop'], 1, /No daemon is running/),
  ])
  expect(existsSync(node.dir)).toBe(false)
})

test('a key or value that looks like -V or -h is never taken for it', async () => {
  const node = new CliNode()
  await Promise.all([
    ...['put k -V', 'put k -Very', 'get -V', 'get --version'].map((line) =>
      fails(node, line.split(' '), 2, /unknown option.*\nPut -- before/),
    ),
    fails(node, ['-V', 'put', 'k', 'v'], 2, /unknown option '-V'/),
    ...['put k -h', 'put --help v', 'cluster kill 2 -h'].map((line) =>
      fails(node, line.split(' '), 2, /Nothing was done/),
    ),
  ])
  expect(existsSync(node.dir)).toBe(false)
  const [version, help] = await Promise.all([
    node.run(['-V']),
    node.run(['put', '--help']),
    node.run(['put', '--collection', '-V', '--', '-h', '-V']),
  ])
  expect(version).toMatch(/^\d+\.\d+\.\d+\n$/)
  expect(help).toContain('Usage: peelsync put')
  expect(await node.run(['get', '--collection', '-V', '--', '-h'])).toBe('-V')
})

test.runIf(process.platform === 'linux')('an argument that is not UTF-8 is refused, not replaced', async () => {
  const script = String.raw`"$0" "$1" --dir "$2" put $'\xed\xa0\x80' v`
  const run = promisify(execFile)('bash', ['-c', script, process.execPath, main, new CliNode().dir])
  await expect(run).rejects.toMatchObject({ code: 2, stderr: expect.stringMatching(/not valid UTF-8/) })
})

test('a broken import line is named, with nothing written; a missing key and a stale version exit 1', async () => {
  const node = new CliNode()
  await fails(node, ['import', '-'], 1, /line 3/i, { input: '{"key":"a","value":"1"}\n\n{"key":"b",oops}\n' })
  expect(await node.run(['list'])).toBe('')
  await fails(node, ['get', 'a'], 1, /no key "a"/)
  const { version } = await node.json(['put', 'a', '-5', '--if-version', 'none'])
  await node.run(['put', 'a', 'next', '--if-version', version])
  await fails(node, ['delete', 'a', '--if-version', version], 1, /nothing was written/)
})

test('a daemon that cannot run, and a peer or ticket that will not do, each name the cause', async () => {
  const founder = await new CliNode().start()
  const [member, outsider] = [new CliNode(), new CliNode()]
  const [ticket, cancelled] = [await founder.invite(), await founder.invite()]
  await Promise.all([member.run(['join', ticket]), founder.run(['revoke', cancelled]), outsider.run(['put', 'k', 'v'])])
  const listen = ['--listen', '127.0.0.1:0']

  await fails(founder, ['start', ...listen], 1, /already running on the folder/)
  await fails(member, ['start', '--detach', '--listen', `127.0.0.1:${founder.port}`], 1, /port .* already in use/)
  await fails(member, ['start', ...listen, '--api', new URL(founder.info.api).host], 1, /API's port .* already in use/)
  await fails(member, ['invite'], 1, /Only the cluster's founder/)
  await fails(outsider, ['join', ticket], 1, /used up/)
  await fails(outsider, ['join', cancelled], 1, /cancelled/)
  await fails(outsider, ['join', ticket.slice(0, -5)], 1, /cut short or mistyped/)
  await fails(outsider, ['join', await founder.invite('--role', 'reader')], 1, /holds records/)
  await fails(outsider, ['sync', founder.address], 1, /does not know this node as a member/)
  expect(await founder.run(['list'])).toBe('')

  const proxy = await founder.proxy()
  proxy.silence()
  await fails(member, ['sync', proxy.address, '--timeout', '500ms'], 1, /timed out/)
  await founder.stop()
  await fails(member, ['sync'], 1, /Cannot reach .* refused/)
})
