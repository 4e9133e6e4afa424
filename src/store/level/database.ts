import { statfs } from 'node:fs/promises'
import { setImmediate, setTimeout as sleep } from 'node:timers/promises'
import { Level } from 'level'
import { codeOf, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import { StoreError } from '../store.js'
import type { Database } from './run-format.js'

/** A value of `undefined` deletes the key. */
export type Put = [key: string, value: string | Uint8Array | undefined]

const RETRY_MS = 500
/** Keys are hashes, so few blocks are read twice; lookups keep the records that they use. */
const CACHE_BYTES = 2 ** 20
/** Opening rewrites LevelDB's log as a table, which needs this much room at most. */
const ROOM_TO_REOPEN = 16 * 2 ** 20

/**
 * The LevelDB of small records. Writes are synced and reach the disk in the order of their calls, so a
 * crash or a power cut loses only a tail of them. Calls made while one write is under way share the next.
 */
export class RecordDatabase {
  readonly db: Database<string, string>
  fault?: string
  bytesWritten = 0
  private readonly logger: Logger
  private readonly staged: Put[] = []
  private queue: Put[][] = []
  private written = Promise.withResolvers<void>()
  private writing?: Promise<void>
  private closing = false
  private closed = false

  private constructor(folder: string, logger: Logger) {
    this.db = new Level(folder, { cacheSize: CACHE_BYTES }) as Database<string, string>
    this.logger = logger
  }

  static async open(folder: string, logger: Logger): Promise<RecordDatabase> {
    const database = new RecordDatabase(folder, logger)
    try {
      await database.db.open()
      return database
    } catch (error) {
      const cause = (error as Error).cause ?? error
      if (codeOf(cause) === 'LEVEL_LOCKED') throw new StoreError('ERR_STORE_LOCKED', `${folder} is in use by another process`, { cause })
      throw new StoreError('ERR_STORE_CORRUPT', `${folder} cannot be opened: ${messageOf(cause)}`, { cause })
    }
  }

  get(key: string): string | undefined {
    try {
      return this.db.getSync(key)
    } catch (error) {
      throw this.readFailure(error)
    }
  }

  async range(gte: string, lt: string, limit: number): Promise<[string, string][]> {
    try {
      return await this.db.iterator({ gte, lt, limit }).all()
    } catch (error) {
      throw this.readFailure(error)
    }
  }

  /** All or nothing. It waits out a fault, and rejects only when the store closes first. */
  write(puts: Put[]): Promise<void> {
    if (this.closed) return Promise.reject(new StoreError('ERR_STORE_CLOSED', 'the store is closed'))
    this.queue.push(this.staged.splice(0), puts)
    this.writing ??= this.drain()
    return this.written.promise
  }

  /** Goes ahead of the next write, in one batch with it, and so costs no sync of its own. */
  stage(put: Put): void {
    this.staged.push(put)
  }

  async close(): Promise<void> {
    this.stopRetrying()
    if (this.staged.length > 0) this.write([]).catch(() => {})
    this.closed = true
    await this.writing
    await this.db.close()
  }

  /** From now on a write that fails is given up, with all that follow it. */
  stopRetrying(): void {
    this.closing = true
  }

  private async drain(): Promise<void> {
    await setImmediate()
    while (this.queue.length > 0) {
      const { queue, written } = this
      this.queue = []
      this.written = Promise.withResolvers()
      await this.persist(queue.flat()).then(written.resolve, written.reject)
    }
    this.writing = undefined
  }

  private async persist(puts: Put[]): Promise<void> {
    for (;;) {
      if (this.closing && this.fault) throw new StoreError('ERR_STORE_CLOSED', `the store closed while ${this.fault}`)
      try {
        if (this.fault) await this.reopen()
        await this.commit(puts)
        if (this.fault) this.logger.info({}, 'the store can be written again')
        this.fault = undefined
        return
      } catch (error) {
        if (!this.fault)
          this.logger.error({ code: 'ERR_STORE_WRITE', error: messageOf(error) }, 'a write to the store failed; trying again')
        this.fault ??= `a write to the store failed: ${messageOf(error)}`
        await sleep(RETRY_MS)
      }
    }
  }

  private async commit(puts: Put[]): Promise<void> {
    const batch = this.db.batch()
    for (const [key, value] of puts) {
      if (value === undefined) batch.del(key)
      else if (typeof value === 'string') batch.put(key, value)
      else batch.put(key, value, { valueEncoding: 'view' })
      this.bytesWritten += key.length + (value?.length ?? 0)
    }
    await batch.write({ sync: true })
  }

  /** After a failed write LevelDB's log may end in a torn record, and it takes no more until it is opened again. */
  private async reopen(): Promise<void> {
    const { bavail, bsize } = await statfs(this.db.location)
    if (bavail * bsize < ROOM_TO_REOPEN) throw new Error('the disk is full')
    await this.db.close()
    await this.db.open()
  }

  private readFailure(cause: unknown): StoreError {
    const code = codeOf(cause) === 'LEVEL_CORRUPTION' ? 'ERR_STORE_CORRUPT' : this.closing ? 'ERR_STORE_CLOSED' : 'ERR_STORE_UNAVAILABLE'
    return new StoreError(code, `the store's records cannot be read: ${messageOf(cause)}`, { cause })
  }
}
