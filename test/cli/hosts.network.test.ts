// Containers, service managers and frozen processes. These need root, or wait out a real deadline.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { connect } from '../../src/index.js'
import { openNode } from '../support/nodes.js'
import { CliNode, launch, main, root, scratch, until } from '../support/processes.js'

const run = promisify(execFile)
const loopback = ['--listen', '127.0.0.1:0', '--api', '127.0.0.1:0']

test('a user with no home and no passwd entry needs only a folder', async () => {
  const dir = scratch()
  // In a user namespace, so that the checkout stays readable wherever it is.
  const asNobody = (args, env = {}) =>
    run('unshare', ['--map-user=54321', '--map-group=54321', process.execPath, ...args], {
      cwd: root,
      env: { PATH: process.env.PATH, ...env },
    })
  const peelsync = (...args) => asNobody([main, '--dir', join(dir, 'd'), ...args])
  await peelsync('put', 'k', 'v')
  await peelsync('start', '--detach', ...loopback)
  await peelsync('stop')
  expect((await peelsync('get', 'k')).stdout).toBe('v')
  await asNobody(['--input-type=module', '-e', "import 'peelsync'; import 'peelsync/testing'"])
  await asNobody([main, 'put', 'k', 'v'], { XDG_DATA_HOME: dir })
  expect(existsSync(join(dir, 'peelsync/store.db'))).toBe(true)
  for (const args of [['status'], ['cluster', 'status']]) {
    const stderr = expect.stringMatching(/^error: This user has no home folder.*--dir.*\n$/)
    await expect(asNobody([main, ...args])).rejects.toMatchObject({ code: 2, stderr })
  }
})

test.each([
  ['--listen', '192.0.2.7:4747', '--api', '127.0.0.1:0'],
  ['--no-listen', '--api', '192.0.2.7:4748'],
  ['--no-listen', '--api', '192.0.2.7:4748', '--detach'],
])('an address that is not up yet exits 1, so that systemd tries again (%#)', async (...flags) => {
  // Until its loopback is up, a new namespace lets a socket bind to any address.
  const alone = ['--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh', process.execPath, main]
  const started = run('unshare', [...alone, '--dir', scratch(), 'start', ...flags], { timeout: 60_000 })
  await expect(started).rejects.toMatchObject({ code: 1, stderr: expect.stringContaining('192.0.2.7') })
})

test.each([
  { args: ['watch', '--since', '0'], ready: /"key"/, signal: 'SIGTERM', code: 143 },
  { args: ['watch', '--since', '0'], ready: /"key"/, signal: 'SIGINT', code: 130 },
  { args: ['import', '-'], signal: 'SIGTERM', code: 143 },
  { args: ['put', 'k'], signal: 'SIGTERM', code: 143 },
  { args: ['start', ...loopback], ready: /"running"/, signal: 'SIGTERM', code: 0 },
  { args: ['cluster', 'up', '--nodes', '2'], ready: /Ctrl-C/, signal: 'SIGTERM', code: 0 },
])('$signal ends $args.0 as process 1', async ({ args, ready, signal, code }) => {
  const node = new CliNode()
  if (args[0] === 'watch') await node.run(['put', 'k', 'v'])
  const child = spawn('unshare', [
    '--pid',
    '--fork',
    '--kill-child',
    process.execPath,
    main,
    '--dir',
    node.dir,
    ...args,
  ])
  onTestFinished(() => void child.kill('SIGKILL'))
  const ended = once(child, 'close')
  let output = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk))
  if (ready !== undefined) await until(() => expect(output).toMatch(ready))
  // This is more than a pipe holds, so the command is reading once it has gone.
  else await new Promise((resolve) => child.stdin.write('{"key":"k","value":"v"}\n'.repeat(50_000), resolve))
  process.kill(Number(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8')), signal)
  expect((await ended)[0]).toBe(code)
})

test('a daemon whose log pipe is full serves, and stops on SIGTERM', async () => {
  const node = new CliNode()
  const fifo = join(scratch(), 'log')
  await run('mkfifo', [fifo])
  const script = 'exec 2<>"$0"; dd if=/dev/zero of="$0" bs=1 oflag=nonblock 2>/dev/null; exec "$@"'
  const child = spawn('bash', ['-c', script, fifo, process.execPath, main, '--dir', node.dir, 'start', ...loopback])
  onTestFinished(() => void child.kill('SIGKILL'))
  await until(async () => expect((await node.json(['status'])).running).toBe(true))
  child.kill('SIGTERM')
  expect(await once(child, 'exit')).toEqual([0, null])
})

test('a log that is not read drops lines, and counts them', async () => {
  const program = `
    import { createLog } from './dist/cli/print/log.js'
    const log = await createLog('info', false)
    for (let i = 0; i < 5000; i++) log.info({}, 'x'.repeat(1000))
    console.log('logged')
    process.stderr.once('drain', () => log.info({}, 'last'))`
  const child = spawn(process.execPath, ['--input-type=module', '-e', program], { cwd: root })
  await once(child.stdout, 'data')
  const lines = (await text(child.stderr))
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  const kept = lines.filter(({ msg }) => msg.startsWith('x')).length
  expect(kept).toBeLessThan(2000)
  expect(lines.at(-1)).toMatchObject({ lines: 5000 - kept, msg: expect.stringContaining('dropped') })
})

test('every call on a frozen daemon ends with an error, and a long call on a live one does not', async () => {
  const daemon = await new CliNode().start()
  const [reader, writer] = [await connect({ dir: daemon.dir }), await connect({ dir: daemon.dir })]
  for (const client of [reader, writer]) onTestFinished(() => client.close())
  await writer.collection().put('k', 'v')
  // At this rate the sync outlasts the patience for a silent daemon.
  const slowFounder = await openNode({ uploadLimit: '1KB' })
  const slow = await new CliNode().start('--join', await slowFounder.invite())
  await slowFounder.collection().put('large', crypto.getRandomValues(new Uint8Array(45_000)))
  const slowSync = slow.try(['sync'])

  daemon.daemon.child.kill('SIGSTOP')
  const frozen = expect.stringContaining(`(process ${daemon.daemon.child.pid}) has not answered`)
  const commands = [['status'], ['members'], ['put', 'k', 'w'], ['sync'], ['invite'], ['stop']]
  await Promise.all([
    ...commands.map(async (args) => expect(await daemon.try(args)).toMatchObject({ code: 1, stderr: frozen })),
    ...[connect({ dir: daemon.dir }), reader.status(), writer.collection().put('late', 'v')].map((call) =>
      expect(call).rejects.toMatchObject({ code: 'TIMEOUT', message: frozen }),
    ),
  ])
  expect(await daemon.run(['get', 'k'])).toBe('v')
  daemon.daemon.child.kill('SIGCONT')
  expect(await reader.collection().getText('k')).toBe('v')
  expect(await slowSync).toMatchObject({ code: 0 })
})

test('a command on a frozen supervisor ends with an error, and a long wait on a live one does not', async () => {
  const dir = scratch()
  const cluster = (...args) => launch(['--dir', dir, 'cluster', ...args])
  const supervisor = cluster('up', '--nodes', '2')
  await until(() => expect(supervisor.output().stderr).toContain('Ctrl-C'))
  await cluster('partition', '1').ended
  await new CliNode({}, join(dir, 'node-1')).run(['put', 'k', 'v'])
  expect((await cluster('wait', '--timeout', '12s').ended).stderr).toContain('do not agree after 12 s')
  supervisor.child.kill('SIGSTOP')
  expect(await cluster('status').ended).toMatchObject({ code: 1, stderr: expect.stringContaining('may be frozen') })
  supervisor.child.kill('SIGCONT')
  expect((await cluster('down').ended).code).toBe(0)
})

test('start --detach returns with the founder down, and fails on a ticket that is refused', async () => {
  const founder = await openNode()
  const [ticket, cancelled] = [await founder.invite(), await founder.invite()]
  await founder.revoke(cancelled)
  const node = new CliNode()
  const start = (given) => node.try(['start', '--detach', ...loopback, '--join', given])
  expect(await start(cancelled)).toMatchObject({ code: 1, stderr: expect.stringContaining('cancelled') })
  await founder.close()
  const started = await start(ticket)
  onTestFinished(async () => {
    await node.run(['stop'])
  })
  expect(started).toMatchObject({ code: 0, stderr: expect.stringContaining('waiting to join') })
  expect(await node.json(['status'])).toMatchObject({ running: true, problems: [{ code: 'JOINING' }] })
})
