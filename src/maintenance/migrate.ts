/** Copies the LevelDB store of a stopped node into a keyspace: its records, which are the sync state too, its live postings, and its counter. */
import { createHash } from 'node:crypto'
import { crc32 } from 'node:zlib'
import { LRUCache } from 'lru-cache'
import { jsonChange } from '../catalog/records/forms/json-form.js'
import { RecordStore } from '../catalog/records/record-store.js'
import { deadNumbers } from '../catalog/garbage/liveness.js'
import type { Config } from '../config/schema.js'
import { IpnidError } from '../errors.js'
import type { Logger } from '../log.js'
import { type MigrationState, migrationTarget, type MigrationTarget } from '../store/cql/migration.js'
import { withSession } from '../store/cql/store.js'
import { type LevelStore, openStoppedStore } from '../store/level/store.js'
import { type Change, type Store, unrepairedDamage } from '../store/store.js'

/** Progress is recorded after this many. */
const RECORDS_A_STEP = 2000
const POSTINGS_A_STEP = 20_000
const REMEMBERED_NUMBERS = 1_000_000

interface MigrationOptions {
  /** The data folder. */
  path: string
  to: string
  cql: Config['cql']
  logger: Logger
  onProgress: (done: number, total: number) => void
}

interface Migrated {
  /** The keyspace's URL, without credentials. */
  location: string
  records: number
  /** Those read, dead ones too. */
  postings: number
  /** Records and postings that an earlier run had copied. */
  resumed: number
}

/** A digest of all records, so that a migration is resumed only from the store that it began with, unchanged. */
async function fingerprint({ records }: Store): Promise<{ digest: string; count: number }> {
  const digest = createHash('sha256')
  let count = 0
  for await (const { key, value } of new RecordStore(records).dump()) {
    digest.update(`${key.text} ${JSON.stringify(value)}\n`)
    count++
  }
  return { digest: digest.digest('base64url'), count }
}

async function copyRecords(source: Store, target: MigrationTarget, state: MigrationState, report: () => void): Promise<void> {
  let gathered: Change[] = []
  let read = 0
  const step = async (): Promise<void> => {
    await target.put(gathered)
    gathered = []
    state.records = read
    await target.save(state)
    report()
  }
  for await (const record of new RecordStore(source.records).dump())
    if (++read > state.records && gathered.push(jsonChange(record)) === RECORDS_A_STEP) await step()
  await step()
}

/** Skips the postings that an earlier run has copied. False if the store no longer begins with those, as after a merge. */
async function copyPostings(source: Store, target: MigrationTarget, state: MigrationState, report: () => void): Promise<boolean> {
  const dead = deadNumbers(new RecordStore(source.records))
  const isDead = new LRUCache<number, boolean>({ max: REMEMBERED_NUMBERS })
  const unsettled = new Set<number>()
  let [read, checksum] = [0, 0]
  let isSkipping = state.postings > 0
  const step = async (): Promise<void> => {
    await Promise.all([...unsettled].map((number) => target.postings.settle(number)))
    unsettled.clear()
    await target.save(Object.assign(state, { postings: read, checksum }))
    report()
  }
  for await (const { number, multihashes } of source.postings.all()) {
    read += multihashes.count
    checksum = crc32(multihashes.bytes, crc32(String(number), checksum))
    if (isSkipping) {
      isSkipping = read < state.postings
      if (!isSkipping && (read !== state.postings || checksum !== state.checksum)) return false
      continue
    }
    if (!isDead.has(number)) isDead.set(number, (await dead([number])).size > 0)
    if (!isDead.get(number)) {
      unsettled.add(number)
      await target.postings.add(number, multihashes, true)
    }
    if (read - state.postings >= POSTINGS_A_STEP) await step()
  }
  if (!isSkipping) await step()
  return !isSkipping
}

/** A cluster keeps no log of damage, so it would never fetch what is missing. */
async function requireSound(store: LevelStore): Promise<void> {
  const problems: string[] = []
  await store.verify((problem) => problems.push(problem))
  const [damage] = [...unrepairedDamage(store).map(({ reason }) => reason), ...problems]
  const advice = 'run "ipnid check --repair", and then the node until it has mended that'
  if (damage) throw new IpnidError('ERR_STORE_CORRUPT', `the store is damaged (${damage}); ${advice}`)
}

/** It only reads the store, so one that fails leaves that as it was. */
export async function migrate({ path, to, cql, logger, onProgress }: MigrationOptions): Promise<Migrated> {
  const source = await openStoppedStore(path, 'check')
  let target: MigrationTarget | undefined
  try {
    await requireSound(source)
    const { digest, count } = await fingerprint(source)
    const total = count + (await source.stats()).postings
    target = await withSession(to, cql, logger, (session) => migrationTarget(session, digest))
    const state = { ...target.state }
    let resumed = state.records + state.postings
    const report = (): void => onProgress(state.records + state.postings, total)
    if (!state.done) {
      report()
      await copyRecords(source, target, state, report)
      while (!(await copyPostings(source, target, state, report))) {
        resumed -= state.postings
        state.postings = 0
      }
      await target.finish(state, source.records.nextNumber)
    }
    return { location: target.name, records: state.records, postings: state.postings, resumed }
  } finally {
    await target?.close()
    await source.close()
  }
}
