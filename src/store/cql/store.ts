/** The store of a cluster: Cassandra, or another database that speaks CQL. */
import { randomUUID } from 'node:crypto'
import '../../polyfills.js'
import type { Config } from '../../config/schema.js'
import { codeOf, IpnidError } from '../../errors.js'
import type { Logger } from '../../log.js'
import { repeat } from '../../util/repeat.js'
import { type Store, StoreError } from '../store.js'
import { Batcher } from './session/batcher.js'
import { Collector } from './postings/collector.js'
import { connect } from './session/connect.js'
import { Crowding } from './postings/crowding.js'
import { estimateSize } from './estimate.js'
import { reasonOf } from './session/failures.js'
import { Feed } from './leases/feed.js'
import { Journals } from './leases/journal.js'
import { Leases } from './leases/leases.js'
import { parseLocation } from './session/location.js'
import { refuseUnfinished } from './migration.js'
import { Notices } from './notices.js'
import { PostingWriter } from './postings/posting-writer.js'
import { createPostings } from './postings/postings.js'
import { Presence } from './leases/presence.js'
import { RecordRows } from './records/record-rows.js'
import { createRecords } from './records/records.js'
import { ensureSchema } from './schema.js'
import { Session } from './session/session.js'

const PROBE_MS = 500
const BEATS_A_LEASE = 5
const COLLECTOR_MS = 10_000
const ESTIMATE_MS = 60_000

/** Connects, makes sure of the schema, and hands the session to `build`. A failure leaves nothing open. */
export async function withSession<T>(
  url: string,
  config: Config['cql'],
  logger: Logger,
  build: (session: Session) => Promise<T>
): Promise<T> {
  const location = parseLocation(url)
  let session: Session | undefined
  try {
    const connection = await connect(location, config)
    session = new Session(connection, location, config, logger)
    await ensureSchema(session, connection.dataCenter)
    return await build(session)
  } catch (cause) {
    await session?.close()
    if (cause instanceof IpnidError) throw cause
    throw new StoreError('ERR_STORE_UNAVAILABLE', `cannot open ${location.name}: ${reasonOf(cause)}`)
  }
}

export function openCqlStore(url: string, config: Config['cql'], logger: Logger): Promise<Store> {
  return withSession(url, config, logger, assemble)
}

async function assemble(session: Session): Promise<Store> {
  const { config, logger } = session
  await refuseUnfinished(session)
  const presence = new Presence(session, randomUUID())
  const batcher = new Batcher(session)
  const rows = new RecordRows(session, batcher)
  const feed = new Feed(session, presence.id)
  const leases = new Leases(session, presence, new Journals(session, batcher, rows, feed))
  const notices = new Notices(session, presence.id)
  const crowding = new Crowding(session, batcher)
  const collector = new Collector(session, batcher, crowding, leases)
  await crowding.load()

  let size = { bytes: 0, postings: 0 }
  // While the database is away the probe logs that, and the other chores fail quietly.
  const chore = (what: string, pause: number, step: () => Promise<void>): (() => Promise<void>) =>
    repeat(what, pause, logger, () =>
      step().catch((error: unknown) => {
        if (!session.fault && codeOf(error) !== 'ERR_STORE_CLOSED') throw error
      })
    )
  const collectorPause = Math.min(COLLECTOR_MS, config.collectEvery)
  const chores = [
    chore('probing the database', PROBE_MS, () => session.probe()),
    chore('renewing the leases', config.lease / BEATS_A_LEASE, () => leases.renew()),
    chore('finishing the writes of dead nodes', config.lease / BEATS_A_LEASE, () => leases.recover()),
    chore('reporting dead postings', collectorPause, () => collector.reportDeaths()),
    chore('collecting dead postings', collectorPause, () => collector.collect()),
    chore('estimating the size', ESTIMATE_MS, async () => {
      // Not every database has the table.
      size = await estimateSize(session).catch(() => size)
    })
  ]

  return {
    records: createRecords(session, rows, leases, feed),
    postings: createPostings(session, new PostingWriter(session, batcher, crowding), collector),
    cluster: {
      acquire: (publisher) => leases.acquire(publisher),
      release: (publisher) => leases.release(publisher),
      isReleased: (publisher) => leases.isReleased(publisher),
      writeBeneath: (change) => rows.writeBeneath(change),
      exchange: (text) => notices.exchange(text),
      async changed() {
        const owners = await feed.changed(() => leases.checkHeld().then(() => leases.owners()))
        for (const owner of owners) leases.noteWrite(owner, feed.stampOf(owner))
        return owners
      }
    },
    fault: () => session.fault,
    stats: async () => ({ ...size, runs: 0, merging: collector.passes > 0, bytesWritten: batcher.bytesWritten }),
    async close() {
      const stopped = Promise.all(chores.map((stop) => stop()))
      if (!session.fault) await Promise.allSettled([collector.reportDeaths(), presence.leave()])
      await session.close()
      await stopped
    }
  }
}
