/** Lookups of what is indexed, while many publishers' chains come in. */
import { setTimeout as sleep } from 'node:timers/promises'
import { base58 } from '../../support/client.js'
import { announceAll, awaitAnswer, ingest, inLanes } from '../ingest.js'
import { buildLoad } from '../load/build.js'
import { scatteredProbes } from '../load/keys.js'
import { probeAt } from '../load/load.js'
import { serve } from '../load/serve.js'
import { chainShape, networkShape, scaled } from '../load/shapes.js'
import { watchStolen } from '../observe.js'
import { hammer, keyFile } from '../wrk.js'

const LOOKUPS = { connections: 8, seconds: 5 }
/** Milliseconds from the announces to the lookups, at full size. */
const HEAD_START = 1000
const CHECKED = 100

export async function busy({ options: { scale }, each }) {
  const indexed = await buildLoad('busy-indexed', chainShape(scaled(2000, scale)))
  const coming = await buildLoad('busy-coming', networkShape(scale / 5))
  const probes = scatteredProbes(indexed, indexed.total, 0)
  const keys = keyFile(probes.map(({ multihash }) => base58(multihash)))
  await each(async (scope, subject, note) => {
    await ingest(scope, subject, indexed)
    const feed = await serve(scope, coming)
    await subject.settle()
    await announceAll(subject, feed)
    await sleep(HEAD_START * Math.min(1, scale))

    // The rate of ingest is given too, as an indexer could win here by leaving its chains to wait.
    const [stolenShare, before, start] = [watchStolen(), feed.served.length, performance.now()]
    if (feed.progress === 1) throw new Error(`${subject.name} had fetched everything before the lookups began: raise --scale`)
    const { rate, p99 } = await hammer(subject.addresses.finder, keys, { ...LOOKUPS, stopWhen: () => feed.progress === 1 })
    const advertisements = (feed.served.length - before) / ((performance.now() - start) / 1000)
    const stolen = stolenShare()

    const arrived = feed.served.slice(0, CHECKED).map((row) => probeAt(coming, Math.floor(row / coming.rowsEach)))
    await inLanes([...probes.slice(0, CHECKED), ...arrived], 8, (probe) => awaitAnswer(subject, probe))
    note({ hits: rate, hitsP99: p99, advertisements }, stolen)
  })
}
