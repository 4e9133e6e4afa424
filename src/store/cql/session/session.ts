import { setTimeout as sleep } from 'node:timers/promises'
import cassandra, { type Client, type QueryOptions } from 'cassandra-driver'
import type { Config } from '../../../config/schema.js'
import type { Logger } from '../../../log.js'
import { backoff } from '../../../util/backoff.js'
import { sharedController } from '../../../util/shared-controller.js'
import { StoreError } from '../../store.js'
import type { Connection } from './connect.js'
import { isReadTimeout, isRefusal, reasonOf, responseCode } from './failures.js'
import type { Location } from './location.js'
import { OwnPauses } from './own-pauses.js'

const { types } = cassandra

const WAITS = { retryFirst: 30, retryMax: 800 }
/** A request that has failed this often is a fault. Fewer failures are what a busy database gives. */
const FAILURES_OF_A_FAULT = 3
/** The database does not turn to another replica for a scan. These tries outlast the 20 s or so that it takes to give a host up. */
const SCAN_TRIES = 6

/** The connection, and what happens while the database is away: reads reject, writes wait. */
export class Session {
  readonly client: Client
  /** For a read that must see every lightweight transaction before it. */
  readonly serial: QueryOptions
  private readonly disconnect: () => Promise<void>
  private readonly pauses: OwnPauses
  private readonly closing = sharedController()
  /** Why the last probe failed. `silent`: no host answered at all. */
  private probed?: { reason: string; silent: boolean }
  /** The requests that have failed often enough to count as a fault, each with its reason. */
  private readonly stuck = new Map<object, string>()
  private lastStamp = 0

  constructor(
    { client, close }: Connection,
    readonly location: Location,
    readonly config: Config['cql'],
    readonly logger: Logger
  ) {
    this.client = client
    this.disconnect = close
    this.pauses = new OwnPauses(config.timeout)
    this.serial = { consistency: config.consistency === 'quorum' ? types.consistencies.serial : types.consistencies.localSerial }
  }

  get fault(): string | undefined {
    return this.probed?.reason ?? (this.stuck.size > 0 ? this.stuck.values().next().value : undefined)
  }

  /** A table's name in a statement. The prefix lets the keyspace hold other programs' tables too. */
  table(name: string): string {
    return `"${this.location.keyspace}".ipnid_${name}`
  }

  /** A write timestamp: the time in microseconds, but above the last one and above `earlier`. */
  stamp(earlier = 0): number {
    return (this.lastStamp = Math.max(this.lastStamp + 1, earlier + 1, Date.now() * 1000))
  }

  /** The first replica of a partition key, as far as the driver knows; anything, when there is no choice. */
  hostOf(key: Buffer): unknown {
    return this.client.hosts.length > 1 ? this.client.metadata.getReplicas('', key)?.[0] : undefined
  }

  /** One try at one statement. */
  async execute(query: string, params: unknown[] = [], options?: QueryOptions): Promise<cassandra.types.ResultSet> {
    this.checkOpen()
    if (this.probed?.silent) throw new StoreError('ERR_STORE_UNAVAILABLE', this.probed.reason)
    try {
      return await this.send(query, params, options)
    } catch (cause) {
      this.checkOpen()
      throw new StoreError('ERR_STORE_UNAVAILABLE', this.describe(cause), { cause })
    }
  }

  async read<Row>(query: string, params?: unknown[], options?: QueryOptions): Promise<Row[]> {
    let { rows, pageState } = await this.execute(query, params, options)
    while (pageState) {
      const page = await this.execute(query, params, { ...options, pageState })
      rows = rows.concat(page.rows)
      pageState = page.pageState
    }
    return rows as Row[]
  }

  /** A scan of a table. A page that times out is asked for again. */
  async *pages<Row>(query: string, params: unknown[], fetchSize: number): AsyncIterable<Row[]> {
    const pageAt = (pageState: string | undefined, tries: number): Promise<cassandra.types.ResultSet> =>
      this.execute(query, params, { fetchSize, pageState }).catch((error: unknown) => {
        if (tries === 1 || !isReadTimeout(error)) throw error
        return pageAt(pageState, tries - 1)
      })
    let pageState: string | undefined
    do {
      const page = await pageAt(pageState, SCAN_TRIES)
      pageState = page.pageState
      if (page.rows.length > 0) yield page.rows as Row[]
    } while (pageState)
  }

  /** One try at a lightweight transaction. When it rejects, the transaction may yet have been applied. */
  async applied(query: string, params: unknown[]): Promise<boolean> {
    return (await this.execute(query, params, { isIdempotent: false })).wasApplied()
  }

  /**
   * Tries `work` until it succeeds or the store is closed. What the database refuses a few times in a row rejects with
   * `ERR_STORE_WRITE`; a single refusal may come from a host that has not learnt of a table yet.
   */
  async patiently<T>(work: () => Promise<T>): Promise<T> {
    const began = this.pauses.now()
    try {
      for (let failures = 0, refusals = 0; ;) {
        this.checkOpen()
        try {
          return await work()
        } catch (error) {
          this.checkOpen()
          if (error instanceof StoreError && error.code !== 'ERR_STORE_UNAVAILABLE') throw error
          refusals = isRefusal(error) ? refusals + 1 : 0
          if (refusals === FAILURES_OF_A_FAULT)
            throw new StoreError('ERR_STORE_WRITE', `the database refuses a request: ${reasonOf(error)}`, { cause: error })
          const reason = error instanceof StoreError ? error.message : this.describe(error)
          if (!this.pauses.excuses(began) && ++failures === FAILURES_OF_A_FAULT && !this.fault)
            this.logger.error({ error: reason }, 'a request failed; it waits and is tried again')
          if (failures >= FAILURES_OF_A_FAULT) this.stuck.set(work, reason)
        }
        await this.pause(backoff(WAITS, Math.max(failures, 1)))
      }
    } finally {
      this.stuck.delete(work)
    }
  }

  /** Ends early when the store is closed. */
  pause(milliseconds: number): Promise<void> {
    return sleep(milliseconds, undefined, { signal: this.closing.signal }).catch(() => {})
  }

  /** Looks whether the database is there. While it is silent, no request waits for its own time-out. */
  async probe(): Promise<void> {
    const before = this.probed
    try {
      await this.send(`SELECT value FROM ${this.table('meta')} WHERE name = 'version'`)
      this.probed = undefined
      if (before) this.logger.info({}, 'the database is back')
    } catch (error) {
      if (this.closing.signal.aborted) return
      this.probed = { reason: this.describe(error), silent: responseCode(error) === undefined }
      if (!before) this.logger.error({ error: this.probed.reason }, 'the database is away; lookups fail and ingest waits')
    }
  }

  /** From here on every request rejects, and those under way end. */
  async close(): Promise<void> {
    this.closing.abort()
    this.pauses.stop()
    await this.disconnect()
  }

  checkOpen(): void {
    if (this.closing.signal.aborted) throw new StoreError('ERR_STORE_CLOSED', 'the store is closed')
  }

  /** A statement that is safe to repeat is sent again while a pause of this process may be why it fails. */
  private async send(query: string, params?: unknown[], options?: QueryOptions): Promise<cassandra.types.ResultSet> {
    const began = this.pauses.now()
    for (let failures = 1; ; failures++) {
      try {
        return await this.client.execute(query, params, options)
      } catch (error) {
        if (options?.isIdempotent === false || isRefusal(error) || !this.pauses.excuses(began)) throw error
      }
      await this.pause(backoff(WAITS, failures))
      this.checkOpen()
    }
  }

  private describe(error: unknown): string {
    return `the database is unavailable: ${reasonOf(error)}`
  }
}
