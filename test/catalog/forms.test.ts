/** The packed form, held to the JSON form: whatever is committed reads back the same from both. */
import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import { test } from 'node:test'
import fc from 'fast-check'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { ascii, base64, cid, count, list, oneOf, pack, pair, record, unpack } from '../../src/catalog/records/forms/packing.js'
import { RecordStore } from '../../src/catalog/records/record-store.js'
import { contextName, keys } from '../../src/catalog/records/records.js'
import { createMemoryStore } from '../../src/store/memory/store.js'
import { createPeer, digests } from '../support/chain.js'

const SEED = { seed: 20_261_221 }
const plain = (value) => (value === undefined ? undefined : JSON.parse(JSON.stringify(value)))
const cidOf = (codec, code, digest) => CID.createV1(codec, Digest.create(code, digest)).toString()

const bytes = fc.uint8Array({ maxLength: 70 }).map((each) => Buffer.from(each).toString('base64'))
const anyCid = fc
  .tuple(fc.constantFrom(0x0129, 0x71, 0x55), fc.constantFrom(0x12, 0xb220), fc.uint8Array({ minLength: 32, maxLength: 32 }))
  .map((parts) => cidOf(...parts))
const position = fc.tuple(fc.nat(), fc.maxSafeNat())
/** Mostly what a field is meant for, and sometimes anything at all. */
const loosely = (arbitrary) => fc.oneof({ weight: 4, arbitrary }, fc.jsonValue({ maxDepth: 2, stringUnit: 'binary' }).map(plain))
const some = (fields) =>
  fc.record(Object.fromEntries(Object.entries(fields).map(([name, each]) => [name, loosely(each)])), { requiredKeys: [] })

function recordsIn(form) {
  return Object.assign(createMemoryStore().records, { form })
}

async function all(rows) {
  const found = []
  for await (const row of rows) found.push(row)
  return found
}

test('any object comes out of its packing as it went in, and the packing is ASCII', () => {
  const codec = record({ count, ascii, base64, cid, pair, choice: oneOf('a', true), inner: record({ list: list(cid) }) })
  const nearCid = anyCid.map((text) => `${text.slice(0, -1)}1`)
  const value = some({
    count: fc.oneof(fc.maxSafeNat(), fc.integer(), fc.constant(0.5)),
    ascii: fc.oneof(fc.string({ unit: 'binary-ascii' }), fc.constantFrom('\ud800', 'x'.repeat(10_000))),
    base64: fc.oneof(bytes, fc.constantFrom('====', 'a===', 'ab=c', 'abc', 'a-b_')),
    cid: fc.oneof(anyCid, nearCid),
    pair: position,
    choice: fc.constantFrom('a', true, 'b'),
    inner: some({ list: fc.array(loosely(anyCid)), unknown: fc.nat() }),
    unknown: fc.string()
  })
  fc.assert(
    fc.property(value, (each) => {
      const text = pack(codec, each)
      assert.equal(Buffer.byteLength(text), text.length)
      assert.deepEqual(unpack(codec, text), plain(each))
      assert.throws(() => unpack(codec, text.slice(0, -1)), /cut short/)
      assert.throws(() => unpack(codec, `${text}x`), /after its end/)
    }),
    { ...SEED, numRuns: 1000 }
  )
})

test('the CIDs that publishers use pack into 39 characters', () => {
  for (const codec of [0x0129, 0x71])
    for (const code of [0x12, 0xb220]) assert.equal(pack(cid, cidOf(codec, code, digests('cid', 1))).length, 39)
})

test('a packed store gives the reads, scans and dump that a JSON store gives', async () => {
  const publishers = [(await createPeer()).id, (await createPeer()).id]
  const cids = [cidOf(0x0129, 0x12, digests('a', 1)), cidOf(0x71, 0x12, digests('a', 1)), 'local-1']
  const contextIds = ['', 'YQ==']
  const ad = some({
    previous: anyCid,
    signer: fc.constantFrom(...publishers),
    provider: fc.constantFrom(...publishers),
    statement: some({ addresses: fc.array(fc.string()), contextId: bytes, metadata: bytes, entries: anyCid, extended: fc.object() }),
    position,
    state: fc.constantFrom('pending', 'indexed'),
    count: fc.integer(),
    repeats: fc.constant(true),
    doomed: fc.constant(true),
    addedLater: fc.nat()
  })
  const context = some({
    metadata: fc.record({ value: bytes, position }),
    removal: position,
    tally: fc.array(position),
    listed: fc.nat(),
    deferred: position,
    lists: fc.array(fc.tuple(fc.string(), fc.oneof(fc.nat(), anyCid)))
  })
  const step = fc.record({
    who: fc.nat(1),
    which: fc.nat(2),
    ad: fc.option(ad, { nil: undefined }),
    namesHistory: fc.boolean(),
    context: fc.option(context, { nil: undefined }),
    position,
    flush: fc.boolean()
  })

  function editsOf({ who, which, ad, namesHistory, context, position }) {
    const [publisher, claim, number] = [publishers[who], who + 1, 10 + who * 3 + which]
    const contextId = contextIds[which % 2]
    const name = contextName(publisher, contextId)
    return [
      { key: keys.claim(claim), value: { id: claim, publisher, provider: publisher } },
      { key: keys.history(publisher, number), value: ad && cids[which] },
      { key: keys.ad(cids[which], publisher), value: ad && { ...ad, history: namesHistory ? number : undefined } },
      { key: keys.context(name, claim), value: context && { ...context, contextId } },
      { key: keys.number(number), value: ad && { claim, context: name, position, erases: namesHistory || undefined } }
    ]
  }

  async function contents(form, steps) {
    const store = new RecordStore(recordsIn(form))
    for (const each of steps) {
      store.commit(publishers[each.who], editsOf(each))
      if (each.flush) await store.durable()
    }
    await store.durable()
    const touched = steps.flatMap(editsOf).map(({ key }) => key)
    return plain({
      reads: await Promise.all(touched.map((key) => store.get(key))),
      rows: await Promise.all(touched.filter(({ table }) => table !== 'numbers').map((key) => all(store.rows(key, 2)))),
      dump: Object.fromEntries((await all(store.dump())).map(({ key, value }) => [key.text, value]))
    })
  }

  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 1 }), async (steps) =>
      assert.deepEqual(await contents('packed', steps), await contents('json', steps))
    ),
    { ...SEED, numRuns: 150 }
  )
})

test('a copy of a context stays out of a dump, which names the context instead', async () => {
  const { id } = await createPeer()
  const store = new RecordStore(recordsIn('packed'))
  const number = { claim: 1, context: contextName(id, 'YQ=='), position: [1, 0] }
  const copy = { contextId: 'YQ==', metadata: { value: 'gBI=', position: [1, 0] } }
  store.commit(id, [
    { key: keys.claim(1), value: { provider: id } },
    { key: keys.number(2), value: { ...number, copy } },
    { key: keys.context(number.context, 1), value: { ...copy, tally: [], copiedTo: [2] } }
  ])
  await store.durable()
  assert.deepEqual(await store.get(keys.number(2)), { ...number, copy })
  assert.deepEqual(
    (await all(store.dump())).map(({ value }) => value),
    [{ provider: id }, number, { ...copy, tally: [] }]
  )
})

for (const form of ['json', 'packed']) {
  test(`a corrupt row of a ${form} store is named, and a dump can go past it`, async () => {
    const records = recordsIn(form)
    await records.write([
      { table: 'numbers', group: '7', item: '', value: '\x7f' },
      { table: 'settings', group: '', item: 'frozen', value: '1' }
    ])
    const store = new RecordStore(records)
    const corrupt = { code: 'ERR_STORE_CORRUPT', message: 'the record 7 of numbers is corrupt' }
    await assert.rejects(store.get(keys.number(7)), corrupt)
    await assert.rejects(all(store.dump()), corrupt)
    const reported = []
    assert.deepEqual(await all(store.dump(({ message }) => reported.push(message))), [{ key: keys.frozen(), value: 1 }])
    assert.deepEqual(reported, [corrupt.message])
  })
}
