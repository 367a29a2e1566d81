import { closeSync, mkdirSync, openSync, readdirSync, readFileSync, statSync, writeFileSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { LogFile } from '../../../src/cli/print/log-file.js'
import { scratch } from '../../support/processes.js'

function logIn(earlier = '') {
  const dir = scratch()
  writeFileSync(join(dir, 'daemon.log'), earlier)
  const stderr = openSync(join(dir, 'daemon.log'), 'a')
  onTestFinished(() => closeSync(stderr))
  const read = (suffix = '') => readFileSync(join(dir, `daemon.log${suffix}`), 'utf8')
  return { dir, stderr, read, log: LogFile.behind(stderr, dir, 100)! }
}
const lines = (from: number, to: number) => Array.from({ length: to - from }, (_, i) => `line ${1000 + from + i}\n`)

test('three files hold the last lines with none missing, and standard error still leads to the newest', () => {
  const { dir, stderr, read, log } = logIn()
  for (const line of lines(0, 55)) log.write(line)
  writeSync(stderr, 'crash\n')
  expect(readdirSync(dir).sort()).toEqual(['daemon.log', 'daemon.log.1', 'daemon.log.2'])
  expect([read('.2'), read('.1'), read()]).toEqual(
    [lines(30, 40), lines(40, 50), [...lines(50, 55), 'crash\n']].map((one) => one.join('')),
  )
  expect(statSync(join(dir, 'daemon.log.1')).mode & 0o077).toBe(0)
})

test('of a log that is far too long, the last whole lines are kept', () => {
  const { read, log } = logIn(`${lines(0, 500).join('')}end\n`)
  log.write('new\n')
  expect([read('.1'), read()]).toEqual([`${lines(491, 500).join('')}end\n`, 'new\n'])
})

test('the limit holds even when no copy can be made', () => {
  const { dir, read, log } = logIn(lines(0, 10).join(''))
  mkdirSync(join(dir, 'daemon.log.1.tmp'))
  log.write('new\n')
  expect(read()).toBe('new\n')
})

test('a log that goes elsewhere, or has no limit, is left alone', () => {
  const [one, other] = [logIn(), logIn()]
  expect(LogFile.behind(other.stderr, one.dir, 100)).toBeUndefined()
  expect(LogFile.behind(one.stderr, one.dir, 0)).toBeUndefined()
})
