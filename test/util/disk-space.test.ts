import assert from 'node:assert/strict'
import { statfsSync } from 'node:fs'
import { test } from 'node:test'
import { spaceOf } from '../../src/util/disk-space.js'
import { scratch } from '../support/paths.js'

/** What Node 20 says of a folder that Docker Desktop shares. */
const SHARED = { type: 0x65735546, bsize: 2 ** 20, blocks: 1000, bfree: 300, bavail: 200 }
const onLinux = { skip: process.platform !== 'linux' }

test('room is counted in fragments, and not in the size of a transfer', onLinux, () => {
  const folder = scratch()
  const fragment = statfsSync(folder).bsize
  assert.deepEqual(spaceOf(folder, { ...SHARED, type: 0x6969 }), { free: 200 * fragment, used: 700 * fragment })
  assert.equal(spaceOf(folder, { ...SHARED, frsize: 512 }).free, 200 * 512)
})

test('without a stat command, room on a shared folder is not overrated', onLinux, (t) => {
  const { PATH } = process.env
  t.after(() => (process.env.PATH = PATH))
  process.env.PATH = scratch()
  assert.equal(spaceOf(scratch(), SHARED).free, 200 * 4096)
})
