/** Takes blocks out of one mirror. Whatever is wrong with a file or with the mirror, the block is simply not there. */
import { LRUCache } from 'lru-cache'
import { messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import type { Block } from '../protocol/block.js'
import { linkText } from '../protocol/link.js'
import { readCar } from './car-file.js'
import { carName } from './names.js'
import type { MirrorStore } from './stores/store.js'

/** A mirror that fails or is slow is passed over for this many timeouts, so it takes a sixteenth of the time at most. */
const REST_TIMEOUTS = 15
const OPEN_FILES = { max: 256, ttl: 10_000 }
const LACKING = { max: 20_000, ttl: 60_000 }
const SMALL_FILES = { max: 20_000, maxSize: 32 * 2 ** 20 }
const WARN_EVERY_MS = 10_000

export interface SourceOptions {
  /** For one block. */
  timeout: () => number
  blockSize: () => number
  /** Whether a failure makes it pass the mirror over for a while. */
  rests: boolean
  logger: Logger
}

/** A file that is read as far as some block. */
interface Cursor {
  controller: AbortController
  blocks?: AsyncGenerator<Block, void>
}

/** `check` rejects unless the bytes are the block. `hasMore` tells that later blocks of the file will be asked for. */
export type Check<T> = (bytes: Uint8Array) => Promise<{ result: T; hasMore: boolean }>

function closeCursor({ controller, blocks }: Cursor): void {
  void blocks?.return().then(
    () => controller.abort('closed'),
    () => {}
  )
}

export class Source {
  blocksRead = 0
  error?: string
  private readonly cursors = new LRUCache<string, Cursor>({
    ...OPEN_FILES,
    ttlAutopurge: true,
    dispose: (cursor, _key, reason) => reason !== 'delete' && closeCursor(cursor)
  })
  /** Advertisements whose files are of no use, so that they are not opened again for each chunk. */
  private readonly lacking = new LRUCache<string, true>(LACKING)
  /** Small files that were read for their advertisement, until their entries are asked for. */
  private readonly small = new LRUCache<string, Uint8Array>({ ...SMALL_FILES, sizeCalculation: ({ length }) => length + 1 })
  private isCompressed = true
  private restsUntil = 0
  private warnedAt = -Infinity

  constructor(
    readonly store: MirrorStore,
    private readonly options: SourceOptions
  ) {}

  /** The block `cid` from the file of `advertisement`. Rejects only for an abort. */
  async read<T>(advertisement: string, cid: string, signal: AbortSignal, check: Check<T>): Promise<T | undefined> {
    signal.throwIfAborted()
    if (performance.now() < this.restsUntil || this.lacking.has(advertisement)) return undefined
    const cursor = (cid !== advertisement && this.takeCursor(advertisement)) || { controller: new AbortController() }
    const isResumed = cursor.blocks !== undefined
    let isKept = false
    try {
      const bytes = await this.inTime(cursor, signal, this.advance(cursor, advertisement, cid))
      if (bytes) {
        const { result, hasMore } = await check(bytes)
        isKept = hasMore
        this.blocksRead++
        this.error = undefined
        return result
      }
      if (!isResumed) this.lacking.set(advertisement, true)
    } catch (error) {
      signal.throwIfAborted()
      // A server may hang up on a file that has lain open for a while.
      if (!isResumed || cursor.controller.signal.aborted) this.noteFailure(cursor, advertisement, error)
    } finally {
      if (isKept) this.cursors.set(advertisement, cursor)
      else closeCursor(cursor)
    }
    return isResumed ? this.read(advertisement, cid, signal, check) : undefined
  }

  close(): Promise<void> {
    for (const cursor of this.cursors.values()) closeCursor(cursor)
    this.cursors.clear()
    this.restsUntil = Infinity
    return this.store.close()
  }

  private takeCursor(advertisement: string): Cursor | undefined {
    const content = this.small.get(advertisement)
    this.small.delete(advertisement)
    if (content) return { controller: new AbortController(), blocks: readCar([content], this.options.blockSize(), true) }
    const cursor = this.cursors.get(advertisement, { allowStale: true, noDeleteOnStaleGet: true })
    this.cursors.delete(advertisement)
    return cursor
  }

  private async advance(cursor: Cursor, advertisement: string, cid: string): Promise<Uint8Array | undefined> {
    const { signal } = cursor.controller
    const keep = (content: Uint8Array): void => void this.small.set(advertisement, new Uint8Array(content))
    for (const isCompressed of [this.isCompressed, !this.isCompressed]) {
      const file = cursor.blocks ? undefined : await this.store.get(carName(advertisement, isCompressed), signal)
      if (!file) continue
      this.isCompressed = isCompressed
      cursor.blocks = readCar(file, this.options.blockSize(), cid !== advertisement, cid === advertisement ? keep : undefined)
    }
    const { blocks } = cursor
    if (!blocks) return undefined
    for (let next = await blocks.next(); !next.done && !signal.aborted; next = await blocks.next())
      if (linkText(next.value.cid) === cid) return next.value.bytes
    await blocks.return()
    return undefined
  }

  /** Does not wait for `reading` to heed an abort: a read from a folder cannot. */
  private inTime<T>({ controller }: Cursor, signal: AbortSignal, reading: Promise<T>): Promise<T> {
    const timeout = this.options.timeout()
    const { promise, resolve, reject } = Promise.withResolvers<T>()
    const giveUp = (reason: unknown): void => {
      reject(reason)
      controller.abort(reason)
    }
    const abort = (): void => giveUp(signal.reason)
    const timer = setTimeout(() => giveUp(new Error(`it gave no block within ${timeout} ms`)), timeout)
    signal.addEventListener('abort', abort)
    reading.then(resolve, reject)
    return promise.finally(() => {
      clearTimeout(timer)
      signal.removeEventListener('abort', abort)
    })
  }

  private noteFailure({ blocks, controller }: Cursor, advertisement: string, error: unknown): void {
    const { rests, timeout, logger } = this.options
    const now = performance.now()
    const isOfFile = blocks !== undefined && !controller.signal.aborted
    if (isOfFile || !rests) this.lacking.set(advertisement, true)
    else this.restsUntil = now + REST_TIMEOUTS * timeout()
    this.error = isOfFile ? `the file of ${advertisement} is damaged: ${messageOf(error)}` : messageOf(error)
    if (now - this.warnedAt < WARN_EVERY_MS) return
    this.warnedAt = now
    logger.warn({ mirror: this.store.location, error: this.error }, 'a mirror could not be read; the publisher is asked instead')
  }
}

/** From the first mirror that has the block. */
export async function readFirst<T>(sources: Source[], ...call: Parameters<typeof Source.prototype.read<T>>): Promise<T | undefined> {
  for (const source of sources) {
    const result = await source.read(...call)
    if (result !== undefined) return result
  }
  return undefined
}
