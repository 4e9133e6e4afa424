import assert from 'node:assert/strict'
import { cp, readdir, rm, symlink } from 'node:fs/promises'
import { join } from 'node:path'
import { test } from 'node:test'
import { silentLogger } from '../../src/log.js'
import { openLevelStore } from '../../src/store/level/store.js'
import { listItem } from '../../src/store/store.js'
import { digests } from '../support/chain.js'
import { scratch } from '../support/paths.js'

const open = (folder) => openLevelStore({ folder, bufferSize: 2 ** 20, filterMemory: 0, logger: silentLogger })
const GROUPS = 16
const WRITES = 160

test('a checkpoint taken while LevelDB writes and compacts has every earlier write, and no part of a later one', async (t) => {
  const [store, folder] = [await open(scratch()), scratch()]
  t.after(() => store.close())
  let written = 0
  // 40 MiB over all of the key space: ten logs become tables, which are then merged.
  const writing = (async () => {
    for (; written < WRITES; written++) {
      const value = digests(written, 384).toString('base64')
      await store.records.write(
        Array.from({ length: GROUPS }, (_, group) => ({ table: 'history', group: `g${group}`, item: listItem(written), value }))
      )
    }
  })()
  const taken = []
  while (written < WRITES) {
    const [least, path] = [written, join(folder, String(taken.length))]
    await store.checkpoint(path)
    taken.push({ least, most: written + 1, path })
  }
  await writing
  assert.ok((await readdir(join(taken.at(-1).path, 'records'))).some((name) => name.endsWith('.ldb')))

  for (const { least, most, path } of taken.filter((_, index) => index % Math.ceil(taken.length / 8) === 0)) {
    await cp(path, join(folder, 'copy'), { recursive: true })
    const copy = await open(join(folder, 'copy'))
    const counts = Array(GROUPS).fill(0)
    for await (const { group, item } of copy.records.dump()) assert.equal(item, listItem(counts[group.slice(1)]++))
    assert.deepEqual(copy.damage.list(), [])
    await copy.close()
    await rm(join(folder, 'copy'), { recursive: true })
    assert.equal(new Set(counts).size, 1)
    assert.ok(counts[0] >= least && counts[0] <= most, `${counts[0]} writes, not ${least} to ${most}`)
  }
})

test('a snapshot is refused as a store, also through a link, and stays as it is', async (t) => {
  const [store, snapshot, link] = [await open(scratch()), join(scratch(), 'store.snapshots/id'), join(scratch(), 'store')]
  t.after(() => store.close())
  await store.checkpoint(snapshot)
  await symlink(snapshot, link)
  const before = await readdir(snapshot, { recursive: true })
  for (const folder of [snapshot, link, join(snapshot, 'store')])
    await assert.rejects(open(folder), { code: 'ERR_STORE_LOCKED', message: /shares its files with a running store/ })
  assert.deepEqual(await readdir(snapshot, { recursive: true }), before)
})
