/** Drops dead postings. The ring is cut into slices, which nodes lease one at a time and walk slowly. */
import { randomUUID } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { DeadNumbers } from '../../store.js'
import type { Batcher } from '../session/batcher.js'
import { type Crowding, rangeOf } from './crowding.js'
import { CHORE, type Leases } from '../leases/leases.js'
import { Meta } from '../meta.js'
import { FIRST_TOKEN, LAST_TOKEN, POSTING_TABLES, type PostingRow, walkRing } from '../session/ring.js'
import type { Session } from '../session/session.js'

const SLICES = 32
const SLICE_TOKENS = 2n ** 64n / BigInt(SLICES)
const REMEMBERED_NUMBERS = 100_000
const CHECKPOINT_MS = 30_000
/** A key that loses this many postings at once counts as crowded, since its tombstones weigh on its readers as rows do. */
const CHURN = 256
/** The name of a value in `Meta` that changes whenever postings have died. */
const DEATHS = 'deaths'

interface Slice {
  name: string
  table: (typeof POSTING_TABLES)[number]
  first: bigint
}

/** The latest walk over one slice, as `Meta` holds it under the slice's name. */
interface Pass {
  /** The value of `DEATHS` when it began. */
  covers?: string
  start: number
  /** How far it has got. Absent once it is done. */
  token?: string
}

const ALL_SLICES: Slice[] = POSTING_TABLES.flatMap((table) =>
  Array.from({ length: SLICES }, (_, index) => ({
    name: `collector/${table}/${index}`,
    table,
    first: FIRST_TOKEN + BigInt(index) * SLICE_TOKENS
  }))
)

export class Collector {
  dead?: DeadNumbers
  hasDeaths = false
  /** Passes under way on this node. */
  passes = 0
  private readonly meta: Meta

  constructor(
    private readonly session: Session,
    private readonly batcher: Batcher,
    private readonly crowding: Crowding,
    private readonly leases: Leases
  ) {
    this.meta = new Meta(session)
  }

  /** Tells the other nodes that a pass is worth while. */
  async reportDeaths(): Promise<void> {
    if (!this.hasDeaths) return
    this.hasDeaths = false
    await this.meta.set(DEATHS, randomUUID()).catch((error: unknown) => {
      this.hasDeaths = true
      throw error
    })
  }

  /** Walks the slices that are due and that no other node has. */
  async collect(): Promise<void> {
    if (!this.dead || this.session.fault) return
    const values = await this.meta.all()
    for (const slice of ALL_SLICES) {
      const lease = this.duePass(slice, values.get(slice.name), values.get(DEATHS)) && (await this.leases.acquire(CHORE + slice.name))
      if (!lease) continue
      try {
        const pass = this.duePass(slice, await this.meta.get(slice.name), await this.meta.get(DEATHS))
        if (pass) await this.walkSlice(slice, pass, lease)
      } finally {
        await this.leases.release(CHORE + slice.name)
      }
    }
  }

  /** A whole pass, at full speed. It needs no lease: two passes over the same rows only waste work. */
  async compact(): Promise<void> {
    for (const table of POSTING_TABLES) await this.sweep(table, FIRST_TOKEN, LAST_TOKEN)
  }

  private duePass({ first }: Slice, stored: string | undefined, deaths: string | undefined): Pass | undefined {
    const last: Pass = stored ? (JSON.parse(stored) as Pass) : { start: 0 }
    if (last.token !== undefined) return last
    const isDue = last.covers !== deaths && Date.now() - last.start >= this.session.config.collectEvery
    return isDue ? { covers: deaths, start: Date.now(), token: String(first) } : undefined
  }

  private async walkSlice({ name, table, first }: Slice, pass: Pass, lease: AbortSignal): Promise<void> {
    let savedAt = Date.now()
    await this.sweep(table, BigInt(pass.token ?? first), first + SLICE_TOKENS - 1n, async (rows, token) => {
      await this.session.pause((rows * 1000) / this.session.config.collectRate)
      lease.throwIfAborted()
      if (Date.now() - savedAt < CHECKPOINT_MS) return
      await this.meta.set(name, JSON.stringify({ ...pass, token: String(token) }))
      savedAt = Date.now()
    })
    await this.meta.set(name, JSON.stringify({ ...pass, token: undefined }))
  }

  private async sweep(
    table: Slice['table'],
    from: bigint,
    to: bigint,
    onPage?: (rows: number, token: bigint) => Promise<void>
  ): Promise<void> {
    const { dead } = this
    if (!dead) return
    const isDead = new LRUCache<number, boolean>({ max: REMEMBERED_NUMBERS })
    this.passes++
    try {
      for await (const { rows, token } of walkRing(this.session, table, from, to)) {
        const unknown = new Set(rows.map(({ number }) => number).filter((number) => isDead.get(number) === undefined))
        const suspects = unknown.size > 0 ? await dead(unknown) : unknown
        // The check of a number is several reads, and another node's write may have come between them.
        const confirmed = suspects.size > 0 ? await dead(suspects) : suspects
        for (const number of unknown) isDead.set(number, confirmed.has(number))
        await this.drop(
          table,
          rows.filter(({ number }) => isDead.get(number))
        )
        await onPage?.(rows.length, token)
      }
    } finally {
      this.passes--
    }
  }

  private async drop(table: Slice['table'], rows: PostingRow[]): Promise<void> {
    // At the row's own timestamp, so that it stays if it has been written again since it was read.
    const query = `DELETE FROM ${this.session.table(table)} USING TIMESTAMP ? WHERE key = ? AND number = ?${table === 'overflow' ? ' AND part = ?' : ''}`
    await this.batcher.write(
      rows.map(({ key, number, written }) => ({
        query,
        params: table === 'overflow' ? [written, key, number, rangeOf(number)] : [written, key, number],
        size: 48 + key.length
      }))
    )
    for (let at = CHURN; table === 'postings' && at < rows.length; at += CHURN) {
      if (rows[at].key.equals(rows[at - CHURN].key)) await this.crowding.mark({ key: rows[at].key, rest: rows[at].rest ?? Buffer.alloc(0) })
    }
  }
}
