// Debian's nginx and tinyproxy on loopback, and a private authority made with openssl.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { type AddressInfo, connect, createServer } from 'node:net'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { root, scratch, until } from '../../../support/processes.js'

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

/** An authority, and its certificate for `localhost`. */
export function certificates() {
  const dir = scratch()
  const make = (name: string, more = '') => {
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=${name}`
    const args = `${request} -keyout ${name}.key -out ${name}.pem ${more}`.trim().split(' ')
    execFileSync('openssl', args, { cwd: dir, stdio: 'pipe' })
  }
  make('ca')
  make('localhost', '-CA ca.pem -CAkey ca.key -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE')
  return { ca: join(dir, 'ca.pem'), cert: join(dir, 'localhost.pem'), key: join(dir, 'localhost.key') }
}

async function serve(port: number, command: string, ...args: string[]) {
  const child = spawn(command, args, { env: { PATH: `${process.env.PATH}:/usr/sbin` } })
  let log = ''
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (log += text))
  await once(child, 'spawn')
  const ended = once(child, 'close')
  onTestFinished(async () => {
    child.kill('SIGKILL')
    await ended
  })
  await until(async () => {
    const probe = connect(port, '127.0.0.1')
    await once(probe, 'connect').catch(() => Promise.reject(new Error(`${command} does not listen: ${log}`)))
    probe.destroy()
  }, 20_000)
  return { port, log: () => log }
}

/** Runs the shipped site, with this test's ports and files in it. */
export async function nginx(upstreamPort: number, { cert, key }, { port = 0, location = '/' } = {}) {
  const dir = scratch()
  port ||= await freePort()
  const site = readFileSync(join(root, 'config/nginx.conf'), 'utf8')
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replace('listen [::]:443 ssl;', '')
    .replace(/\/etc\/ssl\/certs\/\S+pem/, cert)
    .replace(/\/etc\/ssl\/private\/\S+key/, key)
    .replace('location / {', `location ${location} {`)
    .replaceAll(':4749', `:${upstreamPort}`)
  if (site.match(/^\s*listen /gm)?.length !== 1 || !site.includes('listen 127.')) throw new Error('Not only loopback')
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${name};`)
  const config = `daemon off; master_process off; pid nginx.pid; error_log stderr; events { worker_connections 4096; }
    http { access_log off; ${temporary.join(' ')}\n${site} }`
  writeFileSync(join(dir, 'nginx.conf'), config)
  return serve(port, 'nginx', '-e', 'stderr', '-p', dir, '-c', join(dir, 'nginx.conf'))
}

/** A forward proxy that wants the login `device:secret`, and gives tunnels to one port. */
export async function tinyproxy(targetPort: number) {
  const [file, port] = [join(scratch(), 'tinyproxy.conf'), await freePort()]
  const lines = [`Port ${port}`, 'Listen 127.0.0.1', 'BasicAuth device secret', `ConnectPort ${targetPort}`]
  writeFileSync(file, `${lines.join('\n')}\nLogLevel Connect\nTimeout 600\n`)
  return serve(port, 'tinyproxy', '-d', '-c', file)
}
