/** The workloads that each take a new indexer. */
import assert from 'node:assert/strict'
import { loadConfig } from '../../../src/config/load.js'
import { multihashes } from '../../support/chain.js'
import { comparable } from '../../support/model.js'
import { startIndexer, tuning } from '../indexers.js'
import { ingest } from '../ingest.js'
import { buildLoad, bulkShape } from '../load.js'
import { publishCar } from '../publish-car.js'
import { hammer, keyFile } from '../wrk.js'
import { bulk } from './loaded.js'
import { CONNECTIONS, inTurns, lookupKeys, warmUp } from './steps.js'

export const FAR = 50

export async function cbor({ scope, options, each }) {
  const load = await buildLoad(scope, 'cbor', bulkShape(options.multihashes, 'dag-cbor'))
  await each(async (run, subject, note) => note({ cbor: load.total / (await ingest(run, subject, load)).seconds }))
}

/** The bulk load at ten times the size, beside a second indexer at the plain size. Their lookups take turns. */
export async function scale({ scope, options, each }) {
  const [plainLoad, largeLoad] = [
    await buildLoad(scope, 'plain', bulkShape(options.multihashes)),
    await buildLoad(scope, 'large', bulkShape(options.multihashes * 10))
  ]
  await each(
    async (run, large, note) => {
      const { store, limits } = await loadConfig({ path: large.path, env: tuning() })
      note({ budget: store.bufferSize + store.filterMemory + limits.bytesInFlight })
      const noteAs = (size) => (figures) =>
        note(Object.fromEntries(Object.entries(figures).map(([key, value]) => [`${size}.${key}`, value])))
      const plain = await startIndexer(run, 'ipnid', options)

      async function lookups() {
        const sides = {}
        for (const [size, subject, load] of [
          ['plain', plain, plainLoad],
          ['large', large, largeLoad]
        ]) {
          const keys = lookupKeys(load)
          await warmUp(subject, keys, options.seconds)
          const turn = { connections: CONNECTIONS, seconds: Math.ceil(options.seconds / 2) }
          for (const kind of ['hits', 'misses'])
            sides[`${size}.${kind}`] = async () => (await hammer(subject.addresses.finder, keys[kind], turn)).rate
        }
        note(await inTurns(sides))
      }
      await bulk(run, plain, plainLoad, noteAs('plain'), () => bulk(run, large, largeLoad, noteAs('large'), lookups))
    },
    { alone: true }
  )
}

/** Peak memory for a chain and for one ten times as long. */
export async function depth({ scope, options, each }) {
  const long = await buildLoad(scope, 'depth', { advertisements: options.advertisements * 10, entries: 10 })
  const short = { ...long, ads: long.ads.slice(0, options.advertisements) }
  for (const [key, load] of Object.entries({ shortChain: short, longChain: long })) {
    await each(
      async (run, subject, note) => {
        await ingest(run, subject, load, { checked: 2000 })
        note({ [key]: subject.peakMemory })
      },
      { alone: true }
    )
  }
}

export async function publish({ options, noteFor }) {
  const { hashRate, publishRate, memory } = await publishCar({ bytes: options.car * 2 ** 20 })
  noteFor('ipnid')({ publishRate, hashRate, publishMemory: memory })
}

export async function crowd({ scope, options, each }) {
  const load = await buildLoad(scope, 'crowd', { publishers: options.publishers, advertisements: 5, entries: 200 })
  await each(async (run, subject, note) => {
    const { seconds } = await ingest(run, subject, load)
    note({ crowd: load.ads.length / seconds, crowdMemory: subject.peakMemory })
  })
}

export async function far({ scope, options, each }) {
  const small = await buildLoad(scope, 'far-small', { advertisements: Math.ceil(options.advertisements / 200), entries: 10 })
  const large = await buildLoad(scope, 'far-bulk', { advertisements: 10, entries: Math.ceil(options.multihashes / 100) })
  await each(async (run, subject, note) => {
    note({ farSmall: small.ads.length / (await ingest(run, subject, small, { delay: FAR })).seconds })
    note({ farBulk: large.total / (await ingest(run, subject, large, { delay: FAR })).seconds })
  })
}

/** One multihash in every context of ten providers. */
export async function popular({ scope, options, each }) {
  const [shared] = multihashes('popular', 1)
  const load = await buildLoad(scope, 'popular', { publishers: 10, advertisements: Math.ceil(options.records / 10), entries: 1, shared })
  const keys = keyFile([shared], true)
  await each(async (run, subject, note) => {
    await ingest(run, subject, load)
    assert.deepEqual(await subject.find(shared), comparable(load.ads.map(({ record }) => record)), `${subject.name} gave a wrong answer`)
    await subject.settle()
    const { rate, p99 } = await hammer(subject.addresses.finder, keys, { connections: 4, seconds: Math.ceil(options.seconds / 2) })
    note({ popular: rate, popularP99: p99 })
  })
}
