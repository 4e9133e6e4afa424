import { createGunzip, type Gunzip } from 'node:zlib'
import { isGzip } from '../../protocol/bytes.js'
import { markScope, type Scope } from '../../scope.js'
import { recycle, takeBytes } from '../../util/buffer-pool.js'
import type { Channel, ResponseHandler, Origin } from './channel.js'
import type { HeaderOf } from './response-parser.js'
import { FetchError } from '../transport.js'
import { Watched, type Watchdog } from './watchdog.js'

export interface Request {
  /** Names and values in turn. */
  headers: string[]
  /** Of the body, before and after decompression. */
  blockSize: number
  /** The body is neither JSON nor CBOR, so it may be a gzip file as it stands. */
  isOpaque?: boolean
  signal: AbortSignal
  onResponse?: (() => void) | undefined
}

export interface Response {
  status: number
  header: HeaderOf
  /** Empty unless the status is 200. It has an `ArrayBuffer` to itself. */
  body: Uint8Array
  /** Where the server that gave it is. */
  scope: Scope
}

/** The body of an unwanted response is read only when that is cheaper than a new connection. */
const LONGEST_DRAINED = 4096
/** A promised length up to this is allocated with the body's first byte. Its pages take no memory until they are written. */
const LONGEST_PREALLOCATED = 2 * 2 ** 20

const NO_HEADER: HeaderOf = () => undefined

/** One GET. */
class Exchange implements ResponseHandler {
  readonly #watched = new Watched((error) => this.onError(error))
  readonly #onAbort = (): void => this.onError(this.request.signal.reason)
  #channel: Channel | undefined
  #gunzip: Gunzip | undefined
  #scope: Scope = 'public'
  #status = 0
  #header = NO_HEADER
  #promised = 0
  /** The body's buffer, of which `#length` bytes have arrived. */
  #buffer: Uint8Array<ArrayBuffer> | undefined
  #length = 0
  #settled = false

  constructor(
    private readonly origin: Origin,
    private readonly request: Request,
    private readonly watchdog: Watchdog,
    private readonly resolve: (response: Response) => void,
    private readonly reject: (error: unknown) => void
  ) {}

  start(path: string): void {
    const { signal, headers } = this.request
    signal.throwIfAborted()
    signal.addEventListener('abort', this.#onAbort)
    this.watchdog.add(this.#watched)
    this.#channel = this.origin.take()
    this.#channel.get(path, headers, this)
  }

  /** Time spent waiting for a socket of ours does not count as the publisher's stall. */
  onQueued(isQueued: boolean): void {
    this.#watched.isQueued = isQueued
  }

  onStart(status: number, header: HeaderOf): void {
    if (this.#settled) return
    this.#scope = this.#channel?.scope ?? 'public'
    this.#status = status
    this.#header = header
    this.#watched.progress(0)
    const length = Number(header('content-length'))
    if (status !== 200) {
      if (status !== 204 && status !== 304 && !(length <= LONGEST_DRAINED)) this.#succeed(this.#takeBody())
      return
    }
    this.#promised = Math.min(length || 0, LONGEST_PREALLOCATED)
    if (this.#fits(length)) this.request.onResponse?.()
  }

  onData(piece: Uint8Array): void {
    const length = this.#length + piece.length
    if (this.#status !== 200 || !this.#fits(length)) return
    if (!this.#buffer || length > this.#buffer.length) this.#buffer = this.#grown(Math.max(length, this.#promised, 2 * this.#length))
    this.#buffer.set(piece, this.#length)
    this.#length = length
    this.#watched.progress(piece.length)
    this.watchdog.hold(this.#watched, piece.length)
  }

  onEnd(): void {
    if (!this.#channel) return
    this.origin.release(this.#channel)
    this.#channel = undefined
    const body = this.#takeBody()
    if (this.#isGzipped(body)) this.#decompress(body)
    else this.#succeed(body)
  }

  onError(error: unknown): void {
    if (this.#settled) return
    // An abort's reason is the caller's own object, so it is not marked with a scope.
    this.reject(error === this.request.signal.reason ? error : markScope(error, this.#channel?.scope ?? this.#scope))
    this.#settle()
  }

  #fits(length: number): boolean {
    const { blockSize } = this.request
    if (length > blockSize) this.onError(new FetchError('ERR_LIMIT', `the response is larger than limits.blockSize (${blockSize})`))
    return !this.#settled
  }

  #grown(size: number): Uint8Array<ArrayBuffer> {
    const buffer = takeBytes(Math.min(size, this.request.blockSize))
    if (this.#buffer) {
      buffer.set(this.#buffer.subarray(0, this.#length))
      recycle(this.#buffer.buffer)
    }
    return buffer
  }

  /** Object stores label bodies wrongly, both ways, so the bytes decide. Neither JSON nor CBOR can begin as gzip does. */
  #isGzipped(body: Uint8Array): boolean {
    if (!isGzip(body)) return false
    return !this.request.isOpaque || /gzip/i.test(this.#header('content-encoding') ?? '')
  }

  #decompress(compressed: Uint8Array): void {
    this.#gunzip = createGunzip({ chunkSize: Math.min(Math.max(compressed.length * 2, 4096), 2 ** 18) })
      .on('data', (piece: Buffer) => this.onData(piece))
      .on('error', (cause) =>
        this.onError(new FetchError('ERR_CONNECTION', `the gzipped response is damaged: ${cause.message}`, { cause }))
      )
      .on('end', () => this.#succeed(this.#takeBody()))
      .end(compressed)
  }

  #takeBody(): Uint8Array {
    const buffer = this.#buffer ?? new Uint8Array(0)
    const body = buffer.length === this.#length ? buffer : buffer.subarray(0, this.#length)
    this.#buffer = undefined
    this.#length = 0
    return body
  }

  #succeed(body: Uint8Array): void {
    if (this.#settled) return
    this.resolve({ status: this.#status, header: this.#header, body, scope: this.#scope })
    this.#settle()
  }

  #settle(): void {
    this.#settled = true
    this.#buffer = undefined
    this.request.signal.removeEventListener('abort', this.#onAbort)
    this.watchdog.remove(this.#watched)
    this.#gunzip?.destroy()
    const channel = this.#channel
    this.#channel = undefined
    // Not from inside the channel's parser, which may be what called us.
    if (channel) queueMicrotask(() => channel.destroy())
  }
}

/** Rejects with a `FetchError`, with the signal's reason, or with whatever broke the connection. */
export function exchange(origin: Origin, path: string, request: Request, watchdog: Watchdog): Promise<Response> {
  return new Promise((resolve, reject) => new Exchange(origin, request, watchdog, resolve, reject).start(path))
}
