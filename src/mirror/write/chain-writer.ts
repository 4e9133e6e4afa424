/** Brings one publisher's part of the mirror up to date. It goes through the publisher's history rows, and writes what the tee has not. */
import { keys } from '../../catalog/records/records.js'
import { publisherSettings } from '../../ingest/settings.js'
import { listNumber } from '../../store/store.js'
import { mapConcurrently } from '../concurrency.js'
import { headName } from '../names.js'
import { FileWriter } from './file-writer.js'
import type { Cursor, Retry } from './progress.js'
import { Unavailable } from './unavailable.js'
import type { Wait, Writer } from './writer.js'

const PAGE = 64
/** With this many files to retry, no further rows are read. */
const MAX_RETRIES = 1024
/** A file is given up when the publisher has answered 404 for it this often. */
const MAX_NOT_SERVED = 16
/** A publisher that is being synced gets a page written only this often. */
const WHILE_SYNCING_MS = 10_000
/** A cluster's nodes number their rows from different ranges, so a new row may lie below the cursor. All are read again this often. */
const CLUSTER_PASS_MS = 86_400_000

export class ChainWriter {
  readonly files: FileWriter
  /** Why a file is to be retried. */
  error?: string
  /** The chain's record when all its rows were dealt with. Any change to the chain replaces that record. */
  private doneFor?: object
  private retryWait: Wait = { failures: 0, due: 0 }
  /** No new rows are read until the next retry. */
  private isStuck = false
  private lastTurn = performance.now()
  /** In a cluster: when it last began at the first row. */
  private passBegan = -Infinity

  constructor(
    readonly publisher: string,
    private readonly cursor: Cursor,
    private readonly writer: Writer
  ) {
    this.files = new FileWriter(publisher, writer)
  }

  get hasRetries(): boolean {
    return this.cursor.retries.length > 0
  }

  get isBehind(): boolean {
    return this.hasNew || this.hasRetries
  }

  /** Call it only between turns. */
  isDue(): boolean {
    const { recordStore, resident } = this.writer.deps.catalog
    const now = performance.now()
    if (recordStore.sharing.hasOtherWriters && now - this.passBegan > CLUSTER_PASS_MS) {
      this.passBegan = now
      this.cursor.last = this.doneFor = undefined
    }
    const hasWork = (this.hasNew && !this.isStuck) || (this.hasRetries && now >= this.retryWait.due)
    if (!hasWork || now < this.files.blocks.closedUntil) return false
    if (resident.publishers.get(this.publisher)?.closed?.some(({ until }) => until > recordStore.clock.now())) return false
    // A publisher with a rate limit is left to ingest until its sync ends.
    return !this.isSyncing || (now - this.lastTurn > WHILE_SYNCING_MS && this.files.blocks.requestsPerSecond === 0)
  }

  /** Rejects when the mirror fails. */
  async turn(): Promise<void> {
    const { hasRetries: hadRetries, writer } = this
    const chain = writer.deps.catalog.resident.chains.get(this.publisher)
    if (hadRetries && performance.now() >= this.retryWait.due) {
      this.retryWait = (await this.retry()) ? { failures: 0, due: 0 } : writer.after(this.retryWait)
      this.isStuck = false
    }
    if (this.hasNew && !this.isStuck) {
      const outcome = await this.writeNew()
      if (outcome === 'done') this.doneFor = chain
      this.isStuck = outcome === 'stuck'
      if (!hadRetries) this.retryWait = writer.after({ failures: 0, due: 0 })
    }
    this.lastTurn = performance.now()
  }

  private get hasNew(): boolean {
    return this.doneFor !== this.writer.deps.catalog.resident.chains.get(this.publisher)
  }

  private get isSyncing(): boolean {
    return this.writer.deps.ingester().publisherStatus(this.publisher)?.state === 'syncing'
  }

  /** Writes one page of new rows, and after the last one the head files. `stuck`: retries must succeed first. */
  private async writeNew(): Promise<'more' | 'done' | 'stuck'> {
    const { cursor, publisher } = this
    const { resident, recordStore } = this.writer.deps.catalog
    if (cursor.retries.length >= MAX_RETRIES) return 'stuck'
    const heads = this.heads()
    const head = resident.chains.get(publisher)?.head
    await recordStore.flushed(publisher)
    if (cursor.last && (await recordStore.get(keys.history(publisher, cursor.last.row))) !== cursor.last.cid) cursor.last = undefined
    const page = await recordStore.scan(keys.history(publisher, (cursor.last?.row ?? 0) + 1), PAGE)
    const rows = await this.behindIngest(page)
    const failed = await this.writeAll(
      rows.map(([, cid]) => ({ cid, notServed: 0 })).filter(({ cid }) => !cursor.retries.some((retry) => retry.cid === cid))
    )
    cursor.retries.push(...failed)
    for (const [item, cid] of rows.slice(-1)) cursor.last = { row: listNumber(item), cid }
    if (failed.length === PAGE && failed.every(({ notServed }) => notServed === 0)) return 'stuck'
    if (page.length === PAGE || rows.length < page.length) return 'more'
    if (head !== cursor.head) {
      for (const [peer, cid] of heads) await this.writer.deps.store.put(headName(peer), [Buffer.from(cid)], this.writer.signal)
      cursor.head = head
    }
    return 'done'
  }

  /** Tries a page of the files that have failed. Resolves to whether there are fewer of them now. */
  private async retry(): Promise<boolean> {
    const { cursor } = this
    const tried = cursor.retries.slice(0, PAGE)
    const failed = await this.writeAll(tried)
    cursor.retries = [...cursor.retries.slice(tried.length), ...failed]
    return failed.length < tried.length
  }

  /** Cuts the rows at the first whose entries ingest has yet to fetch, as the tee will write that file. */
  private async behindIngest(rows: [string, string][]): Promise<[string, string][]> {
    if (!this.isSyncing) return rows
    const records = await Promise.all(rows.map(([, cid]) => this.files.recordOf(cid)))
    const end = records.findIndex((record) => record?.queue === 'pending')
    return end < 0 ? rows : rows.slice(0, end)
  }

  /** storetheindex names a head file for each provider. The publisher's own tells an import whose chain it is. */
  private heads(): Map<string, string> {
    const { catalog, policy } = this.writer.deps
    const heads = new Map<string, string>()
    for (const claim of catalog.resident.claimsOfPublisher(this.publisher))
      if (claim.latest?.value.cid && !policy.refusalReason(claim)) heads.set(claim.provider, claim.latest.value.cid)
    const head = catalog.resident.chains.get(this.publisher)?.head
    return head ? heads.set(this.publisher, head) : heads
  }

  /** Resolves to those that are to be retried. */
  private async writeAll(files: Retry[]): Promise<Retry[]> {
    const { publisher, writer } = this
    const { catalog, config, logger } = writer.deps
    const { concurrency } = publisherSettings(config().ingest, catalog.resident, publisher)
    const failed = await mapConcurrently(files, concurrency, async ({ cid, notServed }): Promise<Retry[]> => {
      try {
        if (!(await writer.tee.finish(cid))) await writer.fileTurns.run(() => this.files.write(cid))
        return []
      } catch (error) {
        if (!(error instanceof Unavailable)) throw error
        this.error = `${cid} of ${publisher}: ${error.message}`
        const retry = { cid, notServed: notServed + (error.code === 'ERR_NOT_SERVED' ? 1 : 0) }
        if (retry.notServed < MAX_NOT_SERVED) return [retry]
        logger.warn({ publisher, cid }, 'the mirror goes without blocks that their publisher no longer serves')
        return []
      }
    })
    return failed.flat()
  }
}
