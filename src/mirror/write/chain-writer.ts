/** Brings one publisher's part of the mirror up to date. It goes through the publisher's history rows, and writes what the tee has not. */
import { keys } from '../../catalog/records/records.js'
import { publisherSettings } from '../../ingest/settings.js'
import type { Logger } from '../../log.js'
import { listNumber } from '../../store/store.js'
import type { Semaphore } from '../../util/semaphore.js'
import { mapConcurrently } from '../concurrency.js'
import { headName } from '../names.js'
import { type FileDependencies, FileWriter } from './file-writer.js'
import type { Cursor, Retry } from './progress.js'
import { Unavailable } from './unavailable.js'

const PAGE = 64
/** With this many files to retry, no further rows are read. */
const MAX_RETRIES = 1024
/** A file is given up when the publisher has answered 404 for it this often. */
const MAX_NOT_SERVED = 16

export interface ChainDependencies extends FileDependencies {
  /** Shared by all publishers. */
  fileTurns: Semaphore
  isSyncing: (publisher: string) => boolean
  logger: Logger
}

export class ChainWriter {
  readonly files: FileWriter
  /** Why a file is to be retried. */
  error?: string

  constructor(
    private readonly publisher: string,
    readonly cursor: Cursor,
    private readonly dependencies: ChainDependencies
  ) {
    this.files = new FileWriter(publisher, dependencies)
  }

  /** Writes one page of new rows, and after the last one the head files. `stuck`: retries must succeed first. Rejects when the mirror fails. */
  async writeNew(): Promise<'more' | 'done' | 'stuck'> {
    const { cursor, publisher } = this
    const { resident, recordStore } = this.dependencies.catalog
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
      for (const [peer, cid] of heads) await this.dependencies.store.put(headName(peer), [Buffer.from(cid)], this.dependencies.signal)
      cursor.head = head
    }
    return 'done'
  }

  /** Tries a page of the files that have failed. Resolves to whether there are fewer of them now. */
  async retry(): Promise<boolean> {
    const { cursor } = this
    const tried = cursor.retries.slice(0, PAGE)
    const failed = await this.writeAll(tried)
    cursor.retries = [...cursor.retries.slice(tried.length), ...failed]
    return failed.length < tried.length
  }

  /** Cuts the rows at the first whose entries ingest has yet to fetch, as the tee will write that file. */
  private async behindIngest(rows: [string, string][]): Promise<[string, string][]> {
    if (!this.dependencies.isSyncing(this.publisher)) return rows
    const records = await Promise.all(rows.map(([, cid]) => this.files.recordOf(cid)))
    const end = records.findIndex((record) => record?.queue === 'pending')
    return end < 0 ? rows : rows.slice(0, end)
  }

  /** storetheindex names a head file for each provider. The publisher's own tells an import whose chain it is. */
  private heads(): Map<string, string> {
    const { resident, policy } = this.dependencies
    const heads = new Map<string, string>()
    for (const claim of resident.claimsOfPublisher(this.publisher))
      if (claim.latest?.value.cid && !policy.refusalReason(claim)) heads.set(claim.provider, claim.latest.value.cid)
    const head = resident.chains.get(this.publisher)?.head
    return head ? heads.set(this.publisher, head) : heads
  }

  /** Resolves to those that are to be retried. */
  private async writeAll(files: Retry[]): Promise<Retry[]> {
    const { config, resident, fileTurns, logger, tee } = this.dependencies
    const { publisher } = this
    const { concurrency } = publisherSettings(config().ingest, resident, publisher)
    const failed = await mapConcurrently(files, concurrency, async ({ cid, notServed }): Promise<Retry[]> => {
      try {
        if (!(await tee.finish(cid))) await fileTurns.run(() => this.files.write(cid))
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
