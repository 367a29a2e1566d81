import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { importFolder, restore } from '../../src/index.js'
import { openNode } from '../support/nodes.js'
import { CliNode, scratch, until } from '../support/processes.js'
import { keysIn, plant } from './trees.js'

test('a send-only node sends a file once, deletes what it has dropped, and starts again after a restore', async () => {
  const [folder, base] = [scratch(), scratch()]
  const [hub, dir, file] = [await openNode(), join(base, 'device'), join(base, 'backup')]
  let device = await openNode({ dir, sendOnly: ['default'] })
  const load = () => importFolder(device.collection(), folder, { stateFile: join(base, 'in.json'), delete: true })
  await device.join(await hub.invite())
  await new CliNode({}, dir).run(['backup', file])
  plant(folder, { kept: '1', changed: '1', gone: '1' })
  await load()
  await device.waitForDelivery()
  await until(async () => expect(await keysIn(device.collection())).toEqual({}))

  plant(folder, { changed: '2' })
  rmSync(join(folder, 'gone'))
  expect(await load()).toMatchObject({ written: 1, unchanged: 1, deleted: 1 })
  await device.waitForDelivery()
  expect(await keysIn(hub.collection())).toEqual({ kept: '1', changed: '2' })

  await device.close()
  await restore({ dir, file })
  device = await openNode({ dir, sendOnly: ['default'], live: false })
  expect(await load()).toMatchObject({ written: 2, unchanged: 0 })
})
