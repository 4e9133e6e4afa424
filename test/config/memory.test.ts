import assert from 'node:assert/strict'
import { test } from 'node:test'
import { loadConfig } from '../../src/config/load.js'
import { LEAST_MEMORY, memoryConflict, runThreadsFor, thisMachine, withMemoryShares } from '../../src/config/memory.js'
import { settingsSchema } from '../../src/config/schema.js'
import { reloaded } from '../../src/node/live-config.js'

const MiB = 2 ** 20
const GiB = 2 ** 30
const on = (memory, cores, written = {}) => withMemoryShares(settingsSchema.parse(written), { memory, cores })
const MIRRORS = { write: '/mirror', read: ['/other'] }

test("the default bound is half of the machine's memory, and no less than a node runs in", () => {
  assert.deepEqual(
    [512 * MiB, GiB, 24 * GiB].map((memory) => on(memory, 2).limits.memory),
    [384 * MiB, 512 * MiB, 12 * GiB]
  )
})

test("a container's limit counts where it is below the machine's memory", async (t) => {
  const whole = thisMachine().memory
  const limit = t.mock.method(process, 'constrainedMemory', () => GiB)
  assert.equal((await loadConfig({})).limits.memory, 512 * MiB)
  for (const none of [0, undefined, 2 ** 64]) {
    limit.mock.mockImplementation(() => none)
    assert.ok(thisMachine().memory >= whole && thisMachine().memory < 2 ** 50)
  }
})

test('with room, every part has its full size', () => {
  const { store, limits, http, find, ingest, memory } = on(24 * GiB, 2)
  assert.deepEqual(
    [store.bufferSize, store.cachedRecords, store.rowMemory, limits.bytesInFlight, http.bodyMemory, find.threads, ingest.workers],
    [48 * MiB, 100_000, 16 * MiB, 128 * MiB, 64 * MiB, 1, 2]
  )
  assert.deepEqual([memory.keptSlots, memory.unreadItems, memory.mirrorCache], [8192, 2_000_000, 32 * MiB])
  assert.ok(store.filterMemory > 9 * GiB)
  const large = on(256 * GiB, 64)
  assert.deepEqual([large.find.threads, large.ingest.workers, large.store.bufferSize, large.memory.keptSlots], [16, 8, 256 * MiB, 8192])
})

test('a small bound has few threads, however many cores there are', () => {
  const { store, find, ingest } = on(256 * GiB, 64, { limits: { memory: '384MiB' } })
  assert.deepEqual([find.threads, ingest.workers, runThreadsFor(store.bufferSize, 64)], [1, 1, 1])
})

test('the shares fit in every bound, on any number of cores, with mirrors or without', () => {
  for (let bound = LEAST_MEMORY; bound < 1024 * GiB; bound = Math.ceil(bound * 1.07))
    for (const cores of [1, 2, 8, 64])
      for (const mirror of [{}, MIRRORS]) {
        const settings = settingsSchema.parse({ limits: { memory: bound }, mirror })
        const { store, limits, http, find, ingest } = withMemoryShares(settings, { memory: GiB, cores })
        const buffers = store.bufferSize * runThreadsFor(store.bufferSize, cores)
        const sizes = store.filterMemory + buffers + store.rowMemory + limits.bytesInFlight + http.bodyMemory
        assert.equal(limits.memory, bound)
        assert.equal(memoryConflict(settings, { memory: GiB, cores }), undefined)
        assert.ok(store.filterMemory >= 8 * MiB && sizes + 20 * MiB * (find.threads + ingest.workers) < bound - 128 * MiB, `${bound}`)
      }
})

test('a size that is given stands, at the cost of the filters', () => {
  const [plain, given] = [on(8 * GiB, 2), on(8 * GiB, 2, { limits: { bytesInFlight: '1152MiB' } })]
  assert.deepEqual([given.limits.bytesInFlight, given.limits.memory], [1152 * MiB, 4 * GiB])
  assert.equal(given.store.filterMemory, plain.store.filterMemory - GiB)
  assert.equal(on(8 * GiB, 4, { store: { rowMemory: '1MiB' } }).memory.keptSlots, 256)
  assert.equal(on(8 * GiB, 4, { store: { rowMemory: 0 } }).memory.keptSlots, 1)
})

test('the default bound grows to hold the sizes that are given', () => {
  const written = { bufferSize: '256MiB', filterMemory: '4GiB', cachedRecords: 1_000_000, rowMemory: '1GiB' }
  const { store, limits } = on(8 * GiB, 2, { store: written })
  assert.deepEqual([store.bufferSize, store.filterMemory, store.cachedRecords, store.rowMemory], [256 * MiB, 4 * GiB, 1_000_000, GiB])
  assert.ok(limits.memory > 6.5 * GiB && limits.memory < 9 * GiB)
})

test('a bound that is too small is refused by name, with one that would do', async () => {
  await assert.rejects(loadConfig({ env: { IPNID_LIMITS_MEMORY: '383MiB' } }), {
    code: 'ERR_CONFIG',
    message: 'IPNID_LIMITS_MEMORY: limits.memory must be at least 384MiB'
  })
  await assert.rejects(loadConfig({ overrides: { limits: { memory: 'half' } } }), /limits\.memory must be a size/)
  const load = (memory) => loadConfig({ overrides: { limits: { memory }, store: { filterMemory: '1GiB' }, find: { threads: 4 } } })
  const { code, message } = await load('1GiB').catch((error) => error)
  const [, enough] = /^limits\.memory is too small for store\.filterMemory, find\.threads: raise it to (\d+MiB)/.exec(message)
  assert.equal(code, 'ERR_CONFIG')
  assert.equal((await load(enough)).store.filterMemory, GiB)
})

test('a reload reports the keys that were changed, and none that follow from them', () => {
  const running = on(8 * GiB, 2)
  const bound = reloaded(running, on(8 * GiB, 2, { limits: { memory: '512MiB' } }))
  assert.deepEqual([bound.applied, bound.needRestart], [[], ['limits.memory']])
  assert.deepEqual(reloaded(bound.config, on(8 * GiB, 2)).config, running)

  const given = reloaded(running, on(8 * GiB, 2, { limits: { bytesInFlight: '1MiB' } }))
  assert.deepEqual([given.applied, given.needRestart, given.config.limits.bytesInFlight], [['limits.bytesInFlight'], [], MiB])
  assert.deepEqual(reloaded(given.config, on(8 * GiB, 2)), { config: running, applied: ['limits.bytesInFlight'], needRestart: [] })
})
