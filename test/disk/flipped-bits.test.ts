/** Wrong bits in the records' tables, which LevelDB would use, abort on, or hide by a compaction. DAMAGE_FLIPS sets the flips of each kind. */
import assert from 'node:assert/strict'
import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { Level } from 'level'
import { silentLogger } from '../../src/log.js'
import { checkStore } from '../../src/maintenance/check.js'
import { VarintReader } from '../../src/store/level/records/leveldb/coding.js'
import { storedChecksum } from '../../src/store/level/records/leveldb/crc32c.js'
import { readIndex } from '../../src/store/level/records/leveldb/rows.js'
import { sealText } from '../../src/store/level/records/seal.js'
import { openLevelStore } from '../../src/store/level/store.js'
import { createChain, digests, multihashes } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { root, scratch } from '../support/paths.js'
import { startPublisher } from '../support/publisher.js'
import { until } from '../support/wait.js'
import { assertSound, filesOf, flip, mended, randomOf } from './support.js'

const FLIPS = Number(process.env.DAMAGE_FLIPS ?? 1)
const BLOCKS = ['data', 'filter', 'index']
const ROWS = Array.from({ length: 400 }, (_, index) => ({
  table: 'retries',
  group: digests('key', 1, index).toString('hex', 0, 8),
  item: '1',
  value: `{"metadata":"${digests('value', 1, index).toString('base64')}"}`
}))
const keyOf = ({ table, group, item }) => `${table} ${group} ${item}`
const open = (folder, options) => openLevelStore({ folder, bufferSize: 2 ** 18, filterMemory: 2 ** 20, logger: silentLogger, ...options })
const tablesOf = (folder) => filesOf(join(folder, 'records'), '.ldb')
const RAW = { valueEncoding: 'buffer' }

function copyOf(folder) {
  const copy = scratch()
  cpSync(folder, copy, { recursive: true })
  return copy
}

async function withLevel(folder, work, options) {
  const db = new Level(join(folder, 'records'), options)
  try {
    return await work(db)
  } finally {
    await db.close()
  }
}

/** A fixture with the rows, as its format has them, in a table of their own. */
async function storeOf(format, options) {
  const folder = copyOf(join(root, `test/fixtures/level-${format}/store`))
  await withLevel(
    folder,
    async (db) => {
      await db.batch(ROWS.map((row) => ({ type: 'put', key: keyOf(row), value: format < 3 ? row.value : sealText(keyOf(row), row.value) })))
      await db.compactRange('\0', '\0')
    },
    options
  )
  return folder
}

/** Tables of so many MiB that are newer than all others, and overlap none. */
function addNewer(folder, mebibytes) {
  const value = sealText('z', 'x'.repeat(2 ** 20))
  return withLevel(
    folder,
    async (db) => {
      for (let index = 0; index < mebibytes; index++) await db.put(`z${1000 + index}`, value)
      await db.compactRange('\0', '\0')
    },
    { compression: false }
  )
}

const indexOf = (file) => readIndex((at, length) => file.subarray(at, at + length), file.length)

function flipIn(table, block, random) {
  const file = readFileSync(table)
  const footer = new VarintReader(file.subarray(-48))
  const [meta, , index, indexLength] = Array.from({ length: 4 }, () => footer.next())
  const last = indexOf(file).at(-1)
  const filter = last.position + last.length + 5
  const [from, to] = { data: [0, filter], filter: [filter, meta], index: [index, index + indexLength] }[block]
  flip(table, () => from + random(to - from), random(8))
}

/** Each read gives the right value, nothing or an error. Resolves to how many gave the right one. */
async function countRight({ records }) {
  let right = 0
  for (const { table, group, item, value } of ROWS) {
    const found = await records.get(table, group, item).catch((error) => assert.equal(error.code, 'ERR_STORE_CORRUPT'))
    if (found !== undefined) assert.equal(found, value)
    if (found !== undefined) right++
  }
  return right
}

for (const format of [1, 2, 3]) {
  test(`a start finds a bit that has flipped at rest in any block of a store of format ${format}`, async () => {
    const [sample, random] = [await storeOf(format), randomOf(format)]
    for (const block of BLOCKS.flatMap((each) => Array(FLIPS).fill(each))) {
      const folder = copyOf(sample)
      flipIn(tablesOf(folder)[0], block, random)
      const store = await open(folder)
      try {
        assert.match(store.damage.list()[0].reason, /\.ldb has/)
        assert.ok((await countRight(store)) >= ROWS.length - (block === 'data' ? 70 : 0))
      } finally {
        await store.close()
      }
    }
  })
}

test('in a store too large to read at once, lookups go on and LevelDB waits until every table is checked', async (t) => {
  const folder = await storeOf(3)
  const [table] = tablesOf(folder)
  await addNewer(folder, 17)
  flipIn(table, 'data', randomOf(1))
  const store = await open(folder)
  t.after(() => store.close())
  assert.deepEqual(store.damage.list(), [])
  await store.records.write([{ ...ROWS[0], item: 'new' }])
  assert.match(store.damage.list()[0].reason, /\.ldb has a wrong checksum/)
  assert.ok((await countRight(store)) >= ROWS.length - 70)
  await store.close()

  const again = await open(folder)
  t.after(() => again.close())
  assert.ok((await countRight(again)) >= ROWS.length - 70)
})

test('a bit that flips in any block while the store is open gives no wrong value, and is reported', async () => {
  const [sample, random] = [await storeOf(3), randomOf('running')]
  for (const block of BLOCKS.flatMap((each) => Array(2 * FLIPS).fill(each))) {
    const folder = copyOf(sample)
    const store = await open(folder, { scrubInterval: 300 })
    try {
      flipIn(tablesOf(folder)[0], block, random)
      await countRight(store)
      await until('the damage is reported', () => store.damage.list().length > 0)
      assert.ok((await countRight(store)) >= ROWS.length - 70)
    } finally {
      await store.close()
    }
  }
})

/** As a compaction of a damaged table leaves a row: wrong, in a table whose checksums are sound. */
function spoil(folder, key, how = 'value') {
  return withLevel(
    folder,
    async (db) => {
      const value = await db.get(key)
      if (how === 'value') value[value.length - 3] ^= 1
      else await db.del(key)
      await db.put(how === 'value' ? key : Buffer.from(`${key.slice(0, -1)}\xb1`, 'latin1'), value, { keyEncoding: 'buffer' })
      await db.compactRange('\0', '\x7f')
    },
    RAW
  )
}

for (const [how, part, use, options] of [
  ['a read', 'value', countRight],
  ['a scan', 'key', async ({ records }) => assert.deepEqual(await records.scan('retries', ROWS[7].group, '', 10), [])],
  ['the scrub', 'key', () => {}, { scrubInterval: 200 }]
]) {
  test(`a row whose wrong ${part as string} a compaction has hidden is given up by ${how as string}`, async (t) => {
    const folder = await storeOf(3)
    await spoil(folder, keyOf(ROWS[7]), part)
    const store = await open(folder, options)
    t.after(() => store.close())
    await use(store)
    await until('the damage is reported', () => store.damage.list().length > 0)
    assert.equal(await countRight(store), ROWS.length - 1)
    assert.deepEqual(await store.records.scan('retries', ROWS[7].group, '', 10), [])
  })
}

for (const [what, byte] of Object.entries({ type: 0, 'sequence number': 6 })) {
  test(`a row whose wrong ${what} a compaction has hidden is brought back by the scrub`, async (t) => {
    const folder = await storeOf(3, { compression: false, blockRestartInterval: 1 })
    const [table] = tablesOf(folder)
    const file = readFileSync(table)
    const at = file.indexOf(keyOf(ROWS[7])) + keyOf(ROWS[7]).length + byte
    const { position, length } = indexOf(file).findLast((block) => block.position <= at)
    file[at] ^= 1
    file.writeUInt32LE(storedChecksum(file.subarray(position, position + length + 1)), position + length + 1)
    writeFileSync(table, file)
    const store = await open(folder, { scrubInterval: 200 })
    t.after(() => store.close())
    await until('the damage is reported', () => store.damage.list().length > 0)
    assert.match(store.damage.list()[0].reason, /wrong tag/)
    assert.equal(await countRight(store), ROWS.length)
  })
}

for (const format of [1, 2]) {
  test(`the rows of a store of format ${format} are sealed unasked, and then a hidden wrong bit is noticed`, async (t) => {
    const folder = await storeOf(format)
    const lines = []
    const store = await open(folder, { logger: { ...silentLogger, info: (_, line) => lines.push(line) } })
    t.after(() => store.close())
    assert.equal(await countRight(store), ROWS.length)
    await until('every row is sealed', () => lines.includes('every record has a checksum now'))
    await store.close()
    assert.equal(await withLevel(folder, (db) => db.get('!version')), '3')
    await spoil(folder, keyOf(ROWS[7]))
    const again = await open(folder)
    t.after(() => again.close())
    assert.deepEqual([await countRight(again), again.damage.list().length], [ROWS.length - 1, 1])
  })
}

for (const [what, prefix, repairs] of [
  ["a number's record, whose slot answers", 'numbers ', true],
  ['the log of postings', '!log '],
  ['the seed', '!seed'],
  ['a context, which only a check reads', 'contexts ', true]
]) {
  test(`after a hidden wrong bit in ${String(what)}, a node gives no wrong answer and mends itself`, async (t) => {
    const [node, chain] = await Promise.all([startNode(t), createChain()])
    await chain.add('context', multihashes('context', 3))
    await (await startPublisher(t, chain)).announce(node)
    await node.idle(chain)
    const [multihash] = multihashes('context', 1)
    const right = await node.find(multihash)
    await node.stop()
    const folder = join(node.path, 'store')
    await spoil(folder, (await withLevel(folder, (db) => db.keys({ gte: prefix, limit: 1 }).all()))[0])
    assert.match((await checkStore(node.path, undefined, repairs)).problems.join(), /wrong checksum/)
    await node.start()
    const found = await node.find(multihash)
    if (found.length > 0) assert.deepEqual(found, right)
    await mended(node)
    await node.answersAs(chain)
    await node.stop()
    await assertSound(node.path)
  })
}
