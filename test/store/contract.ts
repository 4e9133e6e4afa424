/** What every back end must do. `open` is as in back-ends.ts, and gives an empty store. */
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import fc from 'fast-check'
import * as Digest from 'multiformats/hashes/digest'
import { eachMultihash, packMultihashes } from '../../src/protocol/ipld/multihash.js'
import { aliasesOf, secondDigest } from '../../src/store/alias.js'
import { listItem } from '../../src/store/store.js'
import { multihashes } from '../support/chain.js'

const hex = (bytes) => Buffer.from(bytes).toString('hex')
const odd = (code, length, fill) => Digest.create(code, new Uint8Array(length).fill(fill)).bytes

/** Several functions and lengths, and some that differ only in function, length or last byte. */
const ODD_MULTIHASHES = [
  odd(0, 0, 0),
  odd(0, 1, 0),
  odd(0, 2, 0),
  odd(0, 3, 0),
  odd(0x12, 20, 7),
  odd(0x12, 32, 7),
  odd(0x16, 32, 7),
  odd(0xb220, 32, 7),
  odd(0x13, 64, 7),
  odd(0, 91, 1),
  odd(0, 90, 1),
  odd(0, 200, 1),
  odd(0, 70_000, 1),
  Uint8Array.of(...odd(0, 70_000, 1).subarray(0, -1), 2)
]

export async function put({ postings }, number, list, chunk = Infinity) {
  for (let at = 0; at < list.length; at += chunk)
    await postings.add(number, packMultihashes(list.slice(at, at + chunk)), at + chunk < list.length)
  await postings.settle(number)
}

async function everything({ postings }) {
  const pairs = new Set()
  for await (const { number, multihashes: batch } of postings.all())
    for (const multihash of eachMultihash(batch)) pairs.add(`${number} ${hex(multihash)}`)
  return pairs
}

const deadAre = (dead) => async (numbers) => new Set([...numbers].filter((number) => dead.has(number)))

export function storeContract(name, open) {
  describe(`the ${name} store`, () => {
    test('puts, replaces and deletes records, and keeps them over a restart', async (t) => {
      const held = await open(t)
      await held.store.cluster?.acquire('owner')
      const write = (changes) => held.store.records.write(changes, 'owner')
      await write([
        { table: 'ads', group: 'a', item: 'b', value: '"one"' },
        { table: 'claims', group: '1', item: '', value: '"twö"' }
      ])
      await write([
        { table: 'ads', group: 'a', item: 'b', value: '"three"' },
        { table: 'ads', group: 'a', item: 'c', value: '"four"' }
      ])
      await write([{ table: 'ads', group: 'a', item: 'c' }])
      await held.store.records.write([{ table: 'settings', group: '', item: 'x/y', value: 'true' }])
      await held.reopen()
      const { records } = held.store
      assert.equal(await records.get('ads', 'a', 'b'), '"three"')
      assert.equal(await records.get('claims', '1', ''), '"twö"')
      assert.equal(await records.get('ads', 'a', 'c'), undefined)
      assert.equal(await records.get('contexts', 'a', 'b'), undefined)
      const dumped = []
      for await (const { table, group, item, value } of records.dump()) dumped.push([table, group, item, value].join('|'))
      assert.deepEqual(dumped.sort(), ['ads|a|b|"three"', 'claims|1||"twö"', 'settings||x/y|true'])
    })

    test('scans one group in order, from an item, up to a limit', async (t) => {
      const { store } = await open(t)
      const numbers = [2 ** 30, 70_000, 3, 4096, 4095, 1, 9000]
      const ids = ['Qmb', '12D3', 'Qma', 'local']
      await store.records.write([
        ...numbers.map((number) => ({ table: 'pending', group: 'p', item: listItem(number), value: String(number) })),
        { table: 'pending', group: 'pq', item: listItem(2), value: '0' },
        { table: 'retries', group: 'p', item: listItem(2), value: '0' },
        ...ids.flatMap((item) => [
          { table: 'publishers', group: '', item, value: item },
          { table: 'ads', group: 'cid', item, value: item }
        ])
      ])
      await store.records.write([{ table: 'pending', group: 'p', item: listItem(9000) }])
      const values = async (...args) => (await store.records.scan(...args)).map(([, value]) => value)
      assert.deepEqual(await values('pending', 'p', '', 100), ['1', '3', '4095', '4096', '70000', String(2 ** 30)])
      assert.deepEqual(await values('pending', 'p', listItem(3), 4), ['3', '4095', '4096', '70000'])
      assert.deepEqual(await values('pending', 'none', '', 4), [])
      assert.deepEqual(await values('publishers', '', '', 3), ['12D3', 'Qma', 'Qmb'])
      assert.deepEqual(await store.records.scan('publishers', '', 'Qmb', 3), [
        ['Qmb', 'Qmb'],
        ['local', 'local']
      ])
      assert.deepEqual(await values('ads', 'cid', 'Q', 2), ['Qma', 'Qmb'])
    })

    test('never gives a number twice', async (t) => {
      const held = await open(t)
      const firsts = await Promise.all([1, 2, 3].map(() => held.store.records.reserve(10)))
      await held.reopen()
      firsts.push(await held.store.records.reserve(10))
      firsts.sort((a, b) => a - b).reduce((end, first) => (assert.ok(first >= end, `${firsts.join()} overlap`), first + 10), 1)
    })

    for (const [how, chunk] of [
      ['in one batch', Infinity],
      ['in several', 3]
    ]) {
      test(`tells apart multihashes of any function and length, added ${how}`, async (t) => {
        const held = await open(t)
        const evens = ODD_MULTIHASHES.filter((_, index) => index % 2 === 0)
        await put(held.store, 9, ODD_MULTIHASHES.slice(1), chunk)
        await put(held.store, 5, [...evens, ...evens], chunk)
        const wanted = ODD_MULTIHASHES.map((_, index) => (index === 0 ? [5] : index % 2 === 0 ? [5, 9] : [9]))
        for (const step of [async () => {}, () => held.reopen(), () => held.store.postings.compact()]) {
          await step()
          assert.deepEqual(await Promise.all(ODD_MULTIHASHES.map((multihash) => held.store.postings.get(multihash))), wanted)
          assert.deepEqual(await held.store.postings.get(odd(0x12, 32, 8)), [])
        }
      })
    }

    test('finds a multihash by its second hash once its alias is added, until its number dies', async (t) => {
      const held = await open(t)
      const list = [...multihashes('aliased', 20), ...ODD_MULTIHASHES]
      const found = async () =>
        Promise.all(list.map(async (multihash) => [...new Set((await held.store.postings.aliased(secondDigest(multihash))).map(hex))]))
      await put(held.store, 1, list)
      assert.deepEqual(
        await found(),
        list.map(() => [])
      )
      await put(held.store, 1, [...eachMultihash(aliasesOf(packMultihashes(list)))])
      assert.deepEqual(
        await found(),
        list.map((multihash) => [hex(multihash)])
      )
      const dead = new Set()
      held.store.postings.collectWith(deadAre(dead))
      await held.store.postings.compact()
      assert.deepEqual(
        await found(),
        list.map((multihash) => [hex(multihash)])
      )
      assert.equal((await everything(held.store)).size, 2 * list.length)
      dead.add(1)
      await held.store.postings.compact()
      assert.deepEqual(
        await found(),
        list.map(() => [])
      )
    })

    test('holds one multihash under many numbers', async (t) => {
      const { store } = await open(t)
      const [popular] = multihashes('popular', 1)
      const numbers = Array.from({ length: 3000 }, (_, index) => index * 7 + 1)
      for (let at = 0; at < numbers.length; at += 50)
        await Promise.all(numbers.slice(at, at + 50).map((number) => put(store, number, [popular])))
      await store.postings.compact()
      assert.deepEqual(await store.postings.get(popular), numbers)
    })

    test('answers as a set of pairs does, through any additions, deaths, compactions and restarts', async (t) => {
      const pool = [...multihashes('pool', 300), ...ODD_MULTIHASHES.slice(0, -2)]
      const held = await open(t)
      const pairs = new Set()
      const dead = new Set()
      const steps = fc.sample(
        fc.oneof(
          { weight: 6, arbitrary: fc.record({ add: fc.subarray(pool), chunk: fc.constantFrom(Infinity, 40), again: fc.boolean() }) },
          { weight: 2, arbitrary: fc.record({ kill: fc.nat() }) },
          fc.constant({ compact: true }),
          fc.constant({ reopen: true })
        ),
        { seed: 20_261_220, numRuns: 50 }
      )
      let number = 1
      for (const step of [...steps, { compact: true }]) {
        if (step.add) {
          if (!step.again || dead.has(number)) number++
          await put(held.store, number, step.add, step.chunk)
          for (const multihash of step.add) pairs.add(`${number} ${hex(multihash)}`)
        }
        if (step.kill !== undefined) dead.add((step.kill % number) + 1)
        if (step.reopen) await held.reopen()
        if (!step.compact) continue
        held.store.postings.collectWith(deadAre(dead))
        await held.store.postings.compact()
        for (const pair of pairs) if (dead.has(Number.parseInt(pair))) pairs.delete(pair)
        assert.deepEqual(await everything(held.store), pairs)
      }
      assert.ok(pairs.size > 500 && dead.size > 3)
      for (const multihash of pool) {
        const wanted = [...pairs].filter((pair) => pair.endsWith(` ${hex(multihash)}`)).map((pair) => Number.parseInt(pair))
        assert.deepEqual(await held.store.postings.get(multihash), wanted)
      }
    })
  })
}
