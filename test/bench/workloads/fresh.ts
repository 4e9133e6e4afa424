/** The workloads that take a new indexer for each figure or two. */
import assert from 'node:assert/strict'
import { multihashes } from '../../support/chain.js'
import { base58 } from '../../support/client.js'
import { comparable } from '../../support/model.js'
import { ingest } from '../ingest.js'
import { buildLoad } from '../load/build.js'
import { recordAt } from '../load/load.js'
import { bulkShape, chainShape, scaled } from '../load/shapes.js'
import { publishCar } from '../publish-car.js'
import { hammer, keyFile } from '../wrk.js'
import { BULK } from './shapes.js'
import { ingestAndSettle, latency } from './steps.js'

export const CHAIN = 20_000
const FAR_MS = 50

/** A node just started, whose code is not yet compiled and whose threads do not yet run. */
export async function start({ each }) {
  const [bulk, short] = [await buildLoad('start', bulkShape(1e6)), await buildLoad('start', chainShape(1000))]
  await each(async (scope, subject, note) => note({ bulk: bulk.total / (await ingest(scope, subject, bulk)).seconds }))
  await each(async (scope, subject, note) => note({ chain: short.count / (await ingest(scope, subject, short)).seconds }))
  await each((scope, subject, note) => latency({ scope, subject, note }))
}

function ingestOnly(name, shapeAt) {
  return async ({ options, each }) => {
    const load = await buildLoad(name, shapeAt(options.scale))
    await each(async (scope, subject, note) => {
      await ingestAndSettle({ scope, subject, load, note })
      note({ memory: subject.peakMemory }, 0)
    })
  }
}

export const chain = ingestOnly('chain', (scale) => chainShape(scaled(CHAIN, scale)))
export const cbor = ingestOnly('cbor', (scale) => ({ ...bulkShape(scaled(BULK, scale)), codec: 'dag-cbor' }))
export const crowd = ingestOnly('crowd', (scale) => ({ publishers: scaled(1000, scale), advertisements: 5, entries: 200 }))

/** Peak memory for a chain ten times as long as that of `chain`. */
export function depth({ options, each }) {
  const alone = (work) => each(work, { alone: true })
  return ingestOnly('chain', (scale) => chainShape(scaled(10 * CHAIN, scale)))({ options, each: alone })
}

export async function publish({ options, noteFor }) {
  const { hashRate, publishRate, memory } = await publishCar({ bytes: scaled(5 * 2 ** 30, options.scale) })
  noteFor('ipnid')({ rate: publishRate, hashRate, memory })
}

export async function far({ options: { scale }, each }) {
  const small = await buildLoad('far-small', chainShape(scaled(100, scale)))
  const large = await buildLoad('far-bulk', { publishers: 1, advertisements: 10, entries: scaled(200_000, scale) })
  await each(async (scope, subject, note) => {
    note({ small: small.count / (await ingest(scope, subject, small, FAR_MS)).seconds })
    note({ bulk: large.total / (await ingest(scope, subject, large, FAR_MS)).seconds })
  })
}

/** One multihash in every context of ten providers. */
export async function popular({ options: { scale, seconds }, each }) {
  const [shared] = multihashes('shared', 1)
  const shape = { publishers: 10, advertisements: scaled(1000, scale), entries: 1, shared: Buffer.from(shared).toString('hex') }
  const load = await buildLoad('popular', shape)
  const records = comparable(Array.from({ length: load.count }, (_, number) => recordAt(load, number)))
  await each(async (scope, subject, note) => {
    await ingest(scope, subject, load)
    await subject.settle()
    assert.deepEqual(await subject.find(shared), records, `${subject.name} gave a wrong answer`)
    const { rate, p99 } = await hammer(subject.addresses.finder, keyFile([base58(shared)]), { connections: 4, seconds })
    note({ hits: rate, hitsP99: p99 })
  })
}
