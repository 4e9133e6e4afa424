/** The workloads that share one indexer, in this order, so that all but the first see it full. */
import { setTimeout as sleep } from 'node:timers/promises'
import { folderBytes } from '../../support/disk.js'
import { awaitAnswer, ingest, serve } from '../ingest.js'
import { buildLoad, bulkShape, multihashAt } from '../load.js'
import { writtenBytes } from '../observe.js'
import { hammer } from '../wrk.js'
import { lookupKeys, lookups, restart, warmUp } from './steps.js'

const ANNOUNCES = 30

/** The bulk load and what it costs. `between` runs while the indexer is settled and not yet restarted. */
export async function bulk(scope, subject, load, note, between) {
  const { start, seconds } = await ingest(scope, subject, load)
  note({ ingest: load.total / seconds })
  const settled = await subject.settle()
  const written = writtenBytes(subject.child.pid)
  note({ ingestSettled: load.total / ((settled - start) / 1000) })
  await between()
  note({ memory: subject.peakMemory, restart: await restart(subject, load) })
  // After a restart neither indexer keeps spent write-ahead logs, nor entries that are only in memory.
  await subject.settle()
  const kept = folderBytes(subject.path)
  note({ disk: kept / load.total, amplification: written / kept })
}

async function announceToFindable(scope, subject, load) {
  const [publisher] = (await serve(scope, load)).publishers
  const times = []
  for (const ad of load.ads) {
    publisher.head = ad.cid
    await publisher.signedHead()
    const multihash = multihashAt(ad, ad.entries - 1)
    const start = performance.now()
    await publisher.announce(subject)
    await awaitAnswer(subject, multihash, ad.record, start)
    times.push(performance.now() - start)
    await sleep(30)
  }
  return times.sort((a, b) => a - b)[times.length >> 1]
}

/** Looks up the first load while a second one comes in, until that is served or the time is up. */
async function lookupsDuringIngest(scope, subject, load, keys, { seconds }) {
  const feed = await serve(scope, load)
  await warmUp(subject, keys, seconds)
  const run = { connections: 4, seconds: seconds * 2, onStart: () => feed.announce(subject), stopWhen: feed.done }
  const { rate, p99 } = await hammer(subject.addresses.finder, keys.hits, run)
  if (feed.served.length === 0) throw new Error(`${subject.name} ingested nothing during the lookups`)
  return { duringHits: rate, duringP99: p99 }
}

export async function loaded({ scope, options, chosen, each }) {
  const build = (wanted, name, shape) => (wanted.some((workload) => chosen.has(workload)) ? buildLoad(scope, name, shape) : undefined)
  const first = await build(['bulk', 'lookups', 'during'], 'bulk', bulkShape(options.multihashes))
  const second = await build(['during'], 'during', bulkShape(options.multihashes))
  const single = await build(['latency'], 'latency', { advertisements: ANNOUNCES, entries: 100 })
  const small = await build(['small'], 'small', { advertisements: options.advertisements, entries: 10 })
  const keys = chosen.has('lookups') || second ? lookupKeys(first) : undefined

  await each(async (run, subject, note) => {
    const settled = async () => {
      if (chosen.has('lookups')) note(await lookups(subject, keys, options))
      if (single) note({ latency: await announceToFindable(run, subject, single) })
    }
    await (first ? bulk(run, subject, first, note, settled) : settled())
    if (small) note({ small: small.ads.length / (await ingest(run, subject, small, { checked: 5000 })).seconds })
    if (second) note(await lookupsDuringIngest(run, subject, second, keys, options))
  })
}
