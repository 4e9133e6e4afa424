/** A keyspace as the target of a migration. It keeps the migration's progress, and no node opens it before the end. */
import { IpnidError } from '../../errors.js'
import type { Change, Postings } from '../store.js'
import { Batcher } from './session/batcher.js'
import { Crowding } from './postings/crowding.js'
import { Meta } from './meta.js'
import { PostingWriter } from './postings/posting-writer.js'
import { RecordRows } from './records/record-rows.js'
import { NEXT_NUMBER } from './records/records.js'
import type { Session } from './session/session.js'

const MIGRATION = 'migration'
/** Every `Records.write` of a node outranks it, whatever the clocks say. */
const COPIED_AT = 1

export interface MigrationState {
  /** A digest of the source's records. */
  source: string
  /** How many records are copied. */
  records: number
  /** How many postings are copied, and a checksum of those in the order in which they were read. */
  postings: number
  checksum: number
  done?: boolean
}

export interface MigrationTarget {
  readonly name: string
  /** As the last run left it. */
  readonly state: MigrationState
  readonly postings: Pick<Postings, 'add' | 'settle'>
  put(records: Change[]): Promise<void>
  save(state: MigrationState): Promise<void>
  /** Sets the counter of numbers, and opens the keyspace to nodes. */
  finish(state: MigrationState, nextNumber: number): Promise<void>
  close(): Promise<void>
}

function parse(text: string | undefined): MigrationState | undefined {
  return text === undefined ? undefined : (JSON.parse(text) as MigrationState)
}

export async function refuseUnfinished(session: Session): Promise<void> {
  const state = parse(await new Meta(session).get(MIGRATION))
  if (state && !state.done) {
    throw new IpnidError(
      'ERR_MIGRATION',
      `a migration into ${session.location.name} is not finished: run "ipnid migrate" again, or drop the keyspace`
    )
  }
}

export async function migrationTarget(session: Session, source: string): Promise<MigrationTarget> {
  const { name } = session.location
  const meta = new Meta(session)
  const refusal = (why: string): IpnidError => new IpnidError('ERR_MIGRATION', `${name} ${why}: drop that keyspace, or name a new one`)
  const read = async (): Promise<MigrationState | undefined> => parse(await meta.get(MIGRATION, session.serial))

  if (!(await read())) {
    for (const table of ['records', 'orders', 'postings', 'nodes']) {
      if ((await session.read(`SELECT * FROM ${session.table(table)} LIMIT 1`)).length > 0) throw refusal('already holds an index')
    }
    await meta.swap(MIGRATION, undefined, JSON.stringify({ source, records: 0, postings: 0, checksum: 0 }))
  }
  const state = await read()
  if (state?.source !== source) throw refusal('holds a copy of another store, or of this one before it last changed')

  const batcher = new Batcher(session)
  const rows = new RecordRows(session, batcher)
  const crowding = new Crowding(session, batcher)
  await crowding.load()
  const save = (next: MigrationState): Promise<void> =>
    session.patiently(async () => {
      const before = await meta.get(MIGRATION, session.serial)
      if (!parse(before)?.done) await meta.swap(MIGRATION, before, JSON.stringify(next))
    })
  return {
    name,
    state,
    postings: new PostingWriter(session, batcher, crowding),
    put: (records) => rows.apply(records, COPIED_AT),
    save,
    async finish(last, nextNumber) {
      await session.patiently(async () => {
        const before = await meta.get(NEXT_NUMBER, session.serial)
        if (Number(before ?? 0) < nextNumber) await meta.swap(NEXT_NUMBER, before, String(nextNumber))
      })
      await save({ ...last, done: true })
    },
    close: () => session.close()
  }
}
