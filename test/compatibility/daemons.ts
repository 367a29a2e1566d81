// Daemons of either release, driven over the HTTP routes that both have.
import { expect } from 'vitest'
import { CliNode, main, until } from '../support/processes.js'
import { firstProgram } from './first-release.js'

export type Release = 'first' | 'present'

export class Daemon extends CliNode {
  constructor(release: Release, dir?: string) {
    super({ program: release === 'first' ? firstProgram : main }, dir)
  }

  /** Starts a daemon that joins by a ticket of this one. */
  async admit(release: Release, terms = {}, ...args: string[]) {
    return new Daemon(release).start('--join', (await this.call('POST', '/v1/invites', terms)).ticket, ...args)
  }

  /** Stops the daemon, and starts the present release on its folder and port. */
  async upgrade() {
    expect((await this.stop()).code).toBe(0)
    this.options.program = main
    await this.start('--listen', `/ip4/127.0.0.1/tcp/${this.port}`)
  }

  async call(method: string, path: string, body?: object) {
    const json = body && { body: JSON.stringify(body), headers: { 'content-type': 'application/json' } }
    const response = await this.http(path, { method, ...json })
    const text = await response.text()
    if (!response.ok) throw new Error(text)
    return text && JSON.parse(text)
  }

  async put(collection: string, key: string) {
    const response = await this.http(pathOf(collection, key), { method: 'PUT', body: key })
    if (!response.ok) throw new Error(await response.text())
  }

  async holds(collection: string, key: string) {
    const response = await this.http(pathOf(collection, key))
    return (await response.text()) === key
  }

  receives(collection: string, key: string) {
    return until(async () => expect(await this.holds(collection, key), `${collection}: ${key}`).toBe(true))
  }

  async collections() {
    const { collections } = await this.status()
    return Object.keys(collections).filter((name) => collections[name].versions > 0)
  }
}

const pathOf = (collection: string, key: string) => `/v1/collections/${encodeURIComponent(collection)}/keys/${key}`
