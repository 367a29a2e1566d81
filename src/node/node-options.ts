import type { Log } from '../model/runtime.js'
import type { SettingsInput } from './settings/settings.js'

export interface NodeOptions extends SettingsInput {
  /** The data folder, which is made if need be. By default `PEELSYNC_DIR`, else the platform's place for data. */
  readonly dir?: string | undefined
  /** With false, the node keeps no links, and goes on the network only for a `sync` or a `join`. */
  readonly live?: boolean | undefined
  /** A pino logger, or anything with its four methods. By default nothing is logged. */
  readonly logger?: Log | undefined
}
