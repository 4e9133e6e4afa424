import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import fs, { cpSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'
import { test } from 'node:test'
import { closeCatalog, openCatalog } from '../../src/catalog/catalog.js'
import { keys } from '../../src/catalog/records/records.js'
import { decodeSlot } from '../../src/catalog/records/slot-codec.js'
import { readNumber } from '../../src/catalog/records/slots.js'
import { silentLogger } from '../../src/log.js'
import { SLOT_BYTES } from '../../src/store/level/slots/slot-reader.js'
import { openLevelStore } from '../../src/store/level/store.js'
import { createPeer } from '../support/chain.js'
import { scratch } from '../support/paths.js'
import { until } from '../support/wait.js'

const NUMBERS = Array.from({ length: 600 }, (_, index) => index + 2)
const openStore = (folder) => openLevelStore({ folder, bufferSize: 2 ** 18, filterMemory: 2 ** 20, logger: silentLogger })

async function open(t, folder = scratch()) {
  const catalog = await openCatalog(await openStore(folder))
  let closing
  const close = () => (closing ??= closeCatalog(catalog))
  t.after(close)
  const { recordStore, store } = catalog
  const { slots } = store.shared
  const metadataOf = (record) => record?.copy.metadata.value
  return {
    folder,
    store,
    close,
    inSlot: (number) => slots.read(number) && metadataOf(decodeSlot(slots.read(number))),
    found: async (number) => metadataOf(await readNumber(slots, recordStore, number)),
    durable: () => recordStore.durable(),
    async set(value, numbers = NUMBERS) {
      const copy = { contextId: 'AQID', metadata: { value, position: [1, 0] } }
      const edits = numbers.map((number) => ({ key: keys.number(number), value: { claim: 1, context: 'name', position: [1, 0], copy } }))
      recordStore.commit('publisher', [{ key: keys.claim(1), value: { id: 1, provider: (await createPeer()).id } }, ...edits])
    }
  }
}

const filled = (held, value) => until('the slots are filled', () => NUMBERS.every((number) => held.inSlot(number) === value))

test('a commit is in the slots at once, and they are kept over a clean stop', async (t) => {
  const first = await open(t)
  await first.set('gBI=')
  assert.equal(first.inSlot(2), 'gBI=')
  await first.close()
  const second = await open(t, first.folder)
  assert.ok(NUMBERS.every((number) => second.inSlot(number) === 'gBI='))
})

test('after a crash no slot answers with what the records lack, and all are filled again', async (t) => {
  const first = await open(t)
  await first.set('gBI=')
  await first.close()
  const stopped = scratch()
  cpSync(first.folder, stopped, { recursive: true })
  const second = await open(t, first.folder)
  await second.set('oBIA')
  // The slots have reached the disk, and no write of the records has.
  cpSync(join(first.folder, 'slots'), join(stopped, 'slots'))
  const crashed = await open(t, stopped)
  assert.equal(await crashed.found(2), 'gBI=')
  await filled(crashed, 'gBI=')
})

test('slots from an earlier stop, or from before another program wrote the records, are not used', async (t) => {
  const first = await open(t)
  await first.set('gBI=')
  await first.close()
  const [path, earlier] = [join(first.folder, 'slots'), readFileSync(join(first.folder, 'slots'))]
  const second = await open(t, first.folder)
  await second.set('oBIA')
  await second.close()
  writeFileSync(path, earlier)
  const third = await open(t, first.folder)
  assert.equal(await third.found(2), 'oBIA')
  await filled(third, 'oBIA')
  await third.close()

  const bare = await openStore(first.folder)
  await bare.records.write([{ table: 'numbers', group: '2', item: '' }])
  await bare.close()
  assert.equal(await (await open(t, first.folder)).found(2), undefined)
})

test('a damaged or deleted file costs no answer, and is mended', async (t) => {
  const first = await open(t)
  await first.set('gBI=')
  // Or else the next start goes on filling, and may mend a slot before it is read here.
  await until('the filling has ended', () => first.store.shared.slots.isFull)
  await first.close()
  const path = join(first.folder, 'slots')
  const bytes = readFileSync(path)
  for (const number of NUMBERS) bytes[number * SLOT_BYTES + (number % SLOT_BYTES)] ^= 1 << (number % 8)
  writeFileSync(path, bytes)
  const second = await open(t, first.folder)
  for (const number of NUMBERS)
    assert.deepEqual([second.inSlot(number), await second.found(number), second.inSlot(number)], [undefined, 'gBI=', 'gBI='])
  await second.close()
  rmSync(path)
  await filled(await open(t, first.folder), 'gBI=')
  assert.equal(statSync(path).mode & 0o077, 0)
})

test('a slot that cannot be written does not go on answering, nor does any after a loss of records', async (t) => {
  const held = await open(t)
  await held.set('gBI=')
  await held.durable()
  const full = t.mock.method(fs, 'writeSync', () => assert.fail('no space'))
  syncBuiltinESMExports()
  await held.set('oBIA').finally(() => full.mock.restore())
  syncBuiltinESMExports()
  assert.deepEqual([held.inSlot(2), await held.found(2)], [undefined, 'oBIA'])
  await filled(held, 'oBIA')
  const reported = held.store.reportLoss('a test')
  assert.equal(held.inSlot(2), undefined)
  await reported
  await filled(held, 'oBIA')
})
