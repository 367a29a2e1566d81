import { parentPort, workerData } from 'node:worker_threads'
import { PeelsyncError } from '../../model/errors.js'
import { backUp } from './backup.js'

const { dir, file } = workerData as { dir: string; file: string }
try {
  parentPort?.postMessage({ result: await backUp(dir, file) })
} catch (error) {
  if (!(error instanceof PeelsyncError)) throw error
  parentPort?.postMessage({ code: error.code, message: error.message })
}
