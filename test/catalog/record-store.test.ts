import '../../src/polyfills.js'
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { setImmediate } from 'node:timers/promises'
import { RecordStore } from '../../src/catalog/records/record-store.js'
import { keys } from '../../src/catalog/records/records.js'
import { createMemoryStore } from '../../src/store/memory/store.js'

/** A record store whose timers fire only when the test says so. */
function start(t, records = createMemoryStore().records) {
  const timers = new Set()
  const after = (ms, callback) => {
    const timer = { ms, callback, cancel: () => timers.delete(timer) }
    timers.add(timer)
    return timer
  }
  const fire = () => [...timers].forEach((timer) => timer.cancel() && timer.callback())
  return { store: new RecordStore(records, { after }), records, timers, fire, write: t.mock.method(records, 'write') }
}

const queued = (number, value) => [{ key: keys.queued('pending', 'a', number), value }]

for (const { where, isRemote, expected } of [
  { where: 'on one node', isRemote: false, expected: [50, 500, 1000, 50] },
  { where: 'in a cluster', isRemote: true, expected: [50, 4000, 6000, 50] }
]) {
  test(`${where}, owners share one timer, which waits longer while many are busy`, async (t) => {
    const { store, timers, fire, write } = start(t, Object.assign(createMemoryStore().records, { isRemote }))
    const waits = []
    for (const owners of [100, 300, 1, 1]) {
      write.mock.resetCalls()
      for (let owner = 0; owner < owners; owner++) store.commit(`p${owner}`, [{ key: keys.chain(`p${owner}`), value: {} }])
      waits.push(...[...timers].map(({ ms }) => ms))
      assert.equal(write.mock.callCount(), 0)
      fire()
      assert.equal(write.mock.callCount(), owners)
      await store.durable()
    }
    assert.deepEqual(waits, expected)
  })
}

test('no timer is left once all is written', async (t) => {
  const { store, timers } = start(t)
  store.commit('a', [{ key: keys.chain('a'), value: {} }])
  await store.flushed('a')
  assert.equal(timers.size, 0)
})

test('a queue row that comes and goes between two writes never reaches the store', async (t) => {
  const { store, write } = start(t)
  const number = await store.newNumber()
  store.commit('a', queued(number, {}))
  store.commit('a', queued(number, undefined))
  await store.durable()
  assert.deepEqual(write.mock.calls[0].arguments[0], [])
})

test('a queue row that is stored is deleted, whichever node gave out its number', async (t) => {
  const here = start(t)
  const there = new RecordStore(here.records)
  const [own, others] = [await here.store.newNumber(), await there.newNumber()]
  here.store.commit('a', queued(own, {}))
  there.commit('a', queued(others, {}))
  await Promise.all([here.store.durable(), there.durable()])
  while ((await here.store.newNumber()) < others);
  for (const number of [own, others]) for (const value of [{}, undefined]) here.store.commit('a', queued(number, value))
  await here.store.durable()
  assert.deepEqual(await here.store.scan(keys.queued('pending', 'a', 0), 10), [])
})

test('a record is stored once its own write has ended, whatever was committed after it', async (t) => {
  const { store, write } = start(t)
  const ends = []
  write.mock.mockImplementation(() => new Promise((resolve) => ends.push(resolve)))
  const stored = []
  const wait = (number) => store.stored('a', keys.number(number)).then(() => stored.push(number))
  store.commit('a', [{ key: keys.number(1), value: {} }])
  const first = wait(1)
  store.commit('a', [{ key: keys.number(2), value: {} }])
  const [again, second] = [wait(1), wait(2)]
  await wait(3)
  await setImmediate()
  assert.deepEqual(stored, [3])
  ends[0]()
  await Promise.all([first, again, setImmediate()])
  assert.deepEqual(stored, [3, 1, 1])
  ends[1]()
  await second
})

describe('in a cluster, a write with a pending advertisement', () => {
  async function startPending(t) {
    const started = start(t, Object.assign(createMemoryStore().records, { isRemote: true }))
    const { store, write, fire } = started
    const numbers = await Promise.all(Array.from({ length: 16 }, () => store.newNumber()))
    const queue = (value) =>
      store.commit(
        'a',
        numbers.flatMap((number) => queued(number, value))
      )
    queue({})
    assert.equal(store.pendingCongestion('a'), undefined)
    // With 100 busy owners, 16 are its share.
    for (let other = 1; other < 100; other++) store.commit(`p${other}`, [{ key: keys.queued('pending', `p${other}`, 0), value: {} }])
    const congestion = store.pendingCongestion('a')
    fire()
    assert.equal(await Promise.race([congestion, setImmediate('waits')]), 'waits')
    assert.equal(write.mock.callCount(), 0)
    const rowsWritten = () => write.mock.calls.filter((call) => call.arguments[1] === 'a').map((call) => call.arguments[0].length)
    return { ...started, queue, rowsWritten, congestion }
  }

  test('is made as soon as that is indexed, without its pending row', async (t) => {
    const { queue, rowsWritten, congestion } = await startPending(t)
    queue(undefined)
    assert.deepEqual(rowsWritten(), [0])
    await congestion
  })

  test('lingers only once more', async (t) => {
    const { fire, rowsWritten, congestion } = await startPending(t)
    fire()
    assert.deepEqual(rowsWritten(), [16])
    await congestion
  })

  test('keeps no walk waiting when the write before it fails', async (t) => {
    const { store, write, queue } = await startPending(t)
    write.mock.mockImplementation(() => Promise.reject(new Error('refused')))
    const flushed = store.flushed('a')
    queue({})
    const congestion = store.pendingCongestion('a')
    assert.ok(congestion)
    await Promise.all([assert.rejects(flushed, /refused/), congestion])
  })
})

test('a lone flush is written at once, and those that overlap it in one turn, before any of them resolves', async (t) => {
  const { store, records, fire, write } = start(t)
  const flush = async (owner) => {
    store.commit(owner, [{ key: keys.chain(owner), value: {} }])
    await store.flushedTogether(owner)
    assert.equal(await records.get('chains', '', owner), '{}')
  }
  const [first, ...others] = ['a', 'b', 'c'].map(flush)
  await first
  assert.equal(write.mock.callCount(), 1)
  fire()
  assert.equal(write.mock.callCount(), 3)
  await Promise.all(others)
  await flush('d')
})

test('a flush that has waited for others hears that its write failed', async (t) => {
  const { store, fire, write } = start(t)
  write.mock.mockImplementation(() => Promise.reject(new Error('closed')))
  const refusals = ['a', 'b'].map((owner) => {
    store.commit(owner, [{ key: keys.chain(owner), value: {} }])
    return assert.rejects(store.flushedTogether(owner), /closed/)
  })
  fire()
  await Promise.all(refusals)
})
