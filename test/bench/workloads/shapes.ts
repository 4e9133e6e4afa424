/** The workloads that fill an indexer with one shape, and then measure it step by step. */
import { existsSync, statfsSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { loadConfig } from '../../../src/config/load.js'
import { tuning } from '../indexers.js'
import { buildLoad } from '../load/build.js'
import { bulkShape, grownShape, middleShape, networkShape, replicatedShape, scaled } from '../load/shapes.js'
import { cold, diskHits, hits, lane, ingestAndSettle, latency, misses, prefixed, restart, routing } from './steps.js'

export const BULK = 20e6
/** What a store needs of the disk: for each multihash, and at most for a merge. */
const ROOM = { each: 40, merge: 16 * 2 ** 30 }

async function memory({ subject, note }) {
  note({ memory: subject.peakMemory }, 0)
  if (!subject.isIpnid) return
  const { limits } = await loadConfig({ path: subject.path, env: tuning() })
  note({ budget: limits.memory }, 0)
}

/** `prefix` goes before the names of the figures. */
async function fillAndMeasure({ options, each }, load, steps, { alone, prefix = '' } = {}) {
  // Keys that were made on the way would cost only the first indexer, which then had up to a third fewer hits.
  for (const name of options.steps) steps[name]?.prepare?.(load)
  const work = async (scope, subject, noteAsIs) => {
    const note = (figures, stolen) => noteAsIs(prefixed(prefix, figures), stolen)
    const run = { scope, subject, load, note, options }
    const marker = join(subject.path, 'filled')
    const isFilled = existsSync(marker)
    await (isFilled ? subject.settle() : ingestAndSettle(run))
    writeFileSync(marker, '')
    for (const [name, step] of Object.entries(steps)) {
      // The peak of memory is that of the ingest.
      if (name === 'memory' ? !isFilled : options.steps.includes(name)) await step(run)
    }
  }
  await each(work, { alone, keepAs: load.label })
}

const CLIENTS = routing(['routing', 'kubo', 'helia'])

export async function network(context) {
  const load = await buildLoad('network', networkShape(context.options.scale))
  await fillAndMeasure(context, load, { hits, routing: CLIENTS, lane, memory, restart, cold })
}

export async function middle(context) {
  await fillAndMeasure(context, await buildLoad('middle', middleShape(context.options.scale)), { memory })
}

export async function bulk(context) {
  const load = await buildLoad('bulk', bulkShape(scaled(BULK, context.options.scale)))
  await fillAndMeasure(context, load, { hits, misses, routing: routing(['routing']), latency, memory, restart, cold })
}

const REPLICATED_STEPS = { hits, routing: routing(['routing']), memory, restart }

export async function replicated(context) {
  await fillAndMeasure(context, await buildLoad('replicated', replicatedShape(context.options.scale)), REPLICATED_STEPS)
}

/** storetheindex fails when several publishers name one Entries CID at once. */
export async function shared(context) {
  const load = await buildLoad('replicated', { ...replicatedShape(context.options.scale), sameOrder: true })
  await fillAndMeasure(context, load, REPLICATED_STEPS, { alone: true })
}

export async function grown(context) {
  const { scale } = context.options
  const [tenth, whole] = [await buildLoad('grown', grownShape(scale / 10)), await buildLoad('grown', grownShape(scale))]
  await fillAndMeasure(context, tenth, { hits, memory }, { alone: true, prefix: 'tenth.' })
  await fillAndMeasure(context, whole, { hits, memory }, { alone: true })
}

export async function large(context) {
  const load = await buildLoad('network', networkShape(context.options.scale * 10))
  await fillAndMeasure(context, load, { hits, routing: routing(['kubo']), memory, restart }, { alone: true })
}

export async function huge(context) {
  const { multihashes, data } = context.options
  const { bavail, bsize } = statfsSync(data && existsSync(data) ? data : tmpdir())
  const free = bavail * bsize
  const most = Math.floor(Math.max(free - ROOM.merge, free / 2) / ROOM.each)
  if (multihashes > most) throw new Error(`the disk has room for ${most} multihashes: give --multihashes no more than that`)
  const load = await buildLoad('huge', { ...bulkShape(multihashes), codec: 'dag-cbor', streamed: true })
  context.noteFor('ipnid')({ multihashes: load.total })
  await fillAndMeasure(context, load, { hits: diskHits, misses, memory, restart, cold }, { alone: true })
}
