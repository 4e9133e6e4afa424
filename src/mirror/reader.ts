/** Takes blocks out of one mirror. Whatever is wrong with a file or with the mirror, the block is simply not there. */
import { LRUCache } from 'lru-cache'
import { messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import { Semaphore } from '../util/semaphore.js'
import { unlessAborted } from '../util/unless-aborted.js'
import type { DecodedFile, BatchRequest } from './batch.js'
import { openCar, SmallCar, StreamedCar } from './car/read.js'
import { carName } from './names.js'
import type { MirrorStore } from './stores/store.js'

/** A mirror that fails or is slow is skipped for this many timeouts, so that ingest waits for it a sixteenth of the time at most. */
const REST_TIMEOUTS = 15
const STREAMED_FILES = { max: 256, ttl: 10_000 }
const SMALL_FILES_BYTES = 32 * 2 ** 20
const USELESS_FILES = { max: 20_000, ttl: 60_000 }
const WARN_EVERY_MS = 10_000
/** Further batches wait here, where their timeout does not run yet. */
const BATCHES_AT_ONCE = 8

interface ReaderOptions {
  /** For one block. */
  timeout: () => number
  blockSize: () => number
  /** Whether a failure makes it skip the mirror for a while. */
  rests: boolean
  /** For the small files whose next blocks will be asked for. */
  cacheBytes?: number
  logger: Logger
}

/** One advertisement's file, from the request for it until its last block is read. */
interface OpenFile {
  controller: AbortController
  /** True once the mirror has begun to send it. A later failure is the file's, unless it is a timeout. */
  isFound?: boolean
  car?: SmallCar | StreamedCar
}

/** Rejects unless the bytes are the block, and copies them if it keeps them. `hasMore` tells that later blocks of the file will be asked for. */
export type Check<T> = (bytes: Uint8Array) => Promise<{ result: T; hasMore: boolean }>

function closeFile({ controller, car }: OpenFile): void {
  if (car instanceof StreamedCar) void Promise.allSettled([car.close()]).then(() => controller.abort('closed'))
}

export class MirrorReader {
  blocksRead = 0
  error?: string
  /** `small` and `streamed` keep files whose next blocks will be asked for, by the advertisement's CID. */
  private readonly small: LRUCache<string, SmallCar>
  private readonly streamed = new LRUCache<string, OpenFile>({
    ...STREAMED_FILES,
    ttlAutopurge: true,
    dispose: (file, _key, reason) => reason !== 'delete' && closeFile(file)
  })
  /** Files that are missing or damaged, so that they are not opened again for each chunk. */
  private readonly useless = new LRUCache<string, true>(USELESS_FILES)
  private readonly batches = new Semaphore(BATCHES_AT_ONCE)
  /** Which kind of name was last found, and is tried first. */
  private isCompressed = true
  private restsUntil = 0
  private warnedAt = -Infinity

  constructor(
    readonly store: MirrorStore,
    private readonly options: ReaderOptions
  ) {
    // With a `max`, the cache would clear arrays of that length whenever its last file is taken.
    this.small = new LRUCache({ maxSize: options.cacheBytes ?? SMALL_FILES_BYTES, sizeCalculation: ({ content }) => content.length + 512 })
  }

  /** The block `cid` from the file of `advertisement`. Rejects only for an abort. */
  async read<T>(advertisement: string, cid: string, signal: AbortSignal, check: Check<T>): Promise<T | undefined> {
    signal.throwIfAborted()
    if (!this.mayHave(advertisement)) return undefined
    const isEntries = cid !== advertisement
    const file = (isEntries && this.resume(advertisement)) || { controller: new AbortController() }
    const isResumed = file.car !== undefined
    let isKept = false
    try {
      if (!isResumed) await this.store.ready?.()
      const bytes = file.car instanceof SmallCar ? file.car.find(cid) : await this.inTime(file, signal, this.find(file, advertisement, cid))
      if (bytes) {
        const { result, hasMore } = await check(bytes)
        if (hasMore && file.car instanceof SmallCar) this.small.set(advertisement, file.car)
        // A walk may be far ahead of the entries, so a larger file does not stay open for them.
        else isKept = hasMore && isEntries
        this.blocksRead++
        this.error = undefined
        return result
      }
      if (!isResumed) this.useless.set(advertisement, true)
    } catch (error) {
      signal.throwIfAborted()
      // A server may hang up on a file that was kept open. That is no failure: the file is opened again below.
      if (!isResumed || file.controller.signal.aborted) this.noteFailure(file, advertisement, error)
    } finally {
      if (isKept) this.streamed.set(advertisement, file)
      else closeFile(file)
    }
    return isResumed ? this.read(advertisement, cid, signal, check) : undefined
  }

  /** The first files of a batch, as far as `readBatch` takes them. Rejects only for an abort. */
  async batch(request: Omit<BatchRequest, 'isCompressed'>, signal: AbortSignal): Promise<DecodedFile[]> {
    const { store } = this
    if (!store.batch || !this.mayHave(request.from)) return []
    const file = { controller: new AbortController() }
    try {
      const files = await this.batches.run(async () => {
        await store.ready?.()
        const reading = !signal.aborted && this.mayHave(request.from) && store.batch?.({ ...request, isCompressed: this.isCompressed })
        return reading ? this.inTime(file, signal, reading) : []
      })
      for (const { entries } of files) this.blocksRead += entries ? 2 : 1
      if (files.length > 0) this.error = undefined
      return files
    } catch (error) {
      signal.throwIfAborted()
      this.noteFailure(file, request.from, error)
      return []
    }
  }

  close(): Promise<void> {
    for (const file of this.streamed.values()) closeFile(file)
    this.streamed.clear()
    this.restsUntil = Infinity
    return this.store.close()
  }

  private mayHave(advertisement: string): boolean {
    return performance.now() >= this.restsUntil && !this.useless.has(advertisement)
  }

  /** Takes over the file that an earlier read has kept. */
  private resume(advertisement: string): OpenFile | undefined {
    const car = this.small.get(advertisement)
    if (car && this.small.delete(advertisement)) return { controller: new AbortController(), car }
    const file = this.streamed.get(advertisement, { allowStale: true, noDeleteOnStaleGet: true })
    this.streamed.delete(advertisement)
    return file
  }

  private async find(file: OpenFile, advertisement: string, cid: string): Promise<Uint8Array | undefined> {
    const { signal } = file.controller
    if (!file.car) await this.open(file, advertisement, cid === advertisement ? 'advertisement' : 'entries')
    if (!signal.aborted) return file.car?.find(cid, signal)
    // The read was given up while the file was being opened.
    closeFile(file)
    return undefined
  }

  private async open(file: OpenFile, advertisement: string, wants: 'advertisement' | 'entries'): Promise<void> {
    for (const isCompressed of [this.isCompressed, !this.isCompressed]) {
      const pieces = await this.store.get(carName(advertisement, isCompressed), file.controller.signal)
      if (!pieces) continue
      this.isCompressed = isCompressed
      file.isFound = true
      file.car = await openCar(pieces, this.options.blockSize(), wants)
      return
    }
  }

  /** Rejects at the timeout or an abort, without waiting for `reading`: a read from a folder cannot be aborted. */
  private inTime<T>({ controller }: OpenFile, signal: AbortSignal, reading: Promise<T>): Promise<T> {
    const timeout = this.options.timeout()
    const abort = (): void => controller.abort(signal.reason)
    const timer = setTimeout(() => controller.abort(new Error(`it gave no block within ${timeout} ms`)), timeout)
    if (signal.aborted) abort()
    signal.addEventListener('abort', abort)
    return unlessAborted(reading, controller.signal).finally(() => {
      clearTimeout(timer)
      signal.removeEventListener('abort', abort)
    })
  }

  private noteFailure({ isFound, controller }: OpenFile, advertisement: string, error: unknown): void {
    const { rests, timeout, logger } = this.options
    const now = performance.now()
    const isOfFile = isFound && !controller.signal.aborted
    if (isOfFile || !rests) this.useless.set(advertisement, true)
    else this.restsUntil = now + REST_TIMEOUTS * timeout()
    this.error = isOfFile ? `the file of ${advertisement} is damaged: ${messageOf(error)}` : messageOf(error)
    if (now - this.warnedAt < WARN_EVERY_MS) return
    this.warnedAt = now
    logger.warn({ mirror: this.store.location, error: this.error }, 'a mirror could not be read; the publisher is asked instead')
  }
}

/** From the first mirror that has the block. */
export async function readFirst<T>(
  readers: MirrorReader[],
  ...call: Parameters<typeof MirrorReader.prototype.read<T>>
): Promise<T | undefined> {
  for (const reader of readers) {
    const result = await reader.read(...call)
    if (result !== undefined) return result
  }
  return undefined
}
