import { asBuffer } from '../../model/bytes.js'
import type { Runtime } from '../../model/runtime.js'
import type { Meta } from '../sqlite/meta.js'

/** Makes every earlier watch cursor invalid. */
export function renewEpoch(meta: Meta, runtime: Runtime): void {
  meta.set('epoch', asBuffer(runtime.randomBytes(6)).toString('hex'))
}
