import { createGunzip, type Gunzip } from 'node:zlib'
import type { Dispatcher } from 'undici'
import { discard, takeBytes } from '../util/buffer-pool.js'
import type { Channel, Origin } from './origin.js'
import { FetchError } from './transport.js'
import { Watched, type Watchdog } from './watchdog.js'

type Headers = Record<string, string | string[] | undefined>

export interface Request {
  /** Names and values in turn. */
  headers: string[]
  /** Of the body, before and after decompression. */
  blockSize: number
  signal: AbortSignal
  onResponse?: (() => void) | undefined
}

export interface Response {
  status: number
  headers: Headers
  /** Empty unless the status is 200. It has an `ArrayBuffer` to itself. */
  body: Uint8Array
}

/** The body of an unwanted response is read only when that is cheaper than a new connection. */
const LONGEST_DRAINED = 4096
/** About what it takes to keep a piece, however short. */
const PIECE_OVERHEAD = 128

export function header({ headers }: Pick<Response, 'headers'>, name: string): string | undefined {
  const value = headers[name]
  return Array.isArray(value) ? value[0] : value
}

function isWholeRead({ length, buffer }: Buffer): boolean {
  return length > Buffer.poolSize && length === buffer.byteLength
}

/** One GET. Its pieces are kept as they arrive and copied once, at the end. */
class Exchange implements Dispatcher.DispatchHandler {
  readonly #watched = new Watched((error) => this.#fail(error))
  readonly #onAbort = (): void => this.#fail(this.request.signal.reason)
  #channel: Channel | undefined
  #gunzip: Gunzip | undefined
  #status = 0
  #headers: Headers = {}
  #gzipped = false
  #pieces: Buffer[] = []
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
    this.#channel.client.dispatch({ method: 'GET', path, headers }, this)
  }

  /** Its presence tells undici which interface this handler has. */
  onRequestStart(): void {}

  onResponseStart(_: unknown, status: number, headers: Headers): void {
    if (status < 200 || this.#settled) return
    this.#status = status
    this.#headers = headers
    this.#watched.progress(0)
    const length = Number(header({ headers }, 'content-length'))
    if (status !== 200) {
      if (status !== 204 && status !== 304 && !(length <= LONGEST_DRAINED)) this.#succeed()
      return
    }
    const encoding = header({ headers }, 'content-encoding')?.trim().toLowerCase() || 'identity'
    this.#gzipped = encoding === 'gzip' || encoding === 'x-gzip'
    if (!this.#gzipped && encoding !== 'identity') {
      this.#fail(
        new FetchError(
          'ERR_UNSUPPORTED',
          `the response has the encoding ${JSON.stringify(encoding.slice(0, 40))}, and only gzip was offered`
        )
      )
    } else if (this.#fits(length)) {
      this.request.onResponse?.()
    }
  }

  onResponseData(_: unknown, piece: Buffer): void {
    if (this.#status === 200) this.#keep(piece)
  }

  onResponseEnd(): void {
    if (!this.#channel) return
    this.origin.release(this.#channel)
    this.#channel = undefined
    if (this.#gzipped) this.#decompress()
    else this.#succeed()
  }

  onResponseError(_: unknown, error: Error): void {
    this.#fail(error)
  }

  #fits(length: number): boolean {
    const { blockSize } = this.request
    if (length > blockSize) this.#fail(new FetchError('ERR_LIMIT', `the response is larger than limits.blockSize (${blockSize})`))
    return !this.#settled
  }

  #keep(piece: Buffer): void {
    if (!this.#fits((this.#length += piece.length)) || piece.length === 0) return
    this.#watched.progress(piece.length)
    // A piece keeps alive the whole buffer that it was read into.
    const memory = piece.buffer === this.#pieces.at(-1)?.buffer ? 0 : piece.buffer.byteLength
    this.#pieces.push(piece)
    this.watchdog.hold(this.#watched, memory + PIECE_OVERHEAD)
  }

  #decompress(): void {
    const compressed = this.#takeBody()
    this.#gunzip = createGunzip({ chunkSize: Math.min(Math.max(compressed.length * 2, 4096), 2 ** 18) })
      .on('data', (piece: Buffer) => this.#keep(piece))
      .on('error', (cause) => this.#fail(new FetchError('ERR_CONNECTION', `the gzipped response is damaged: ${cause.message}`, { cause })))
      .on('end', () => this.#succeed())
      .end(compressed)
  }

  #takeBody(): Uint8Array {
    const body = takeBytes(this.#length)
    let offset = 0
    for (const piece of this.#pieces) {
      body.set(piece, offset)
      offset += piece.length
    }
    // Left to the garbage collector, a stream of these would have it mark the whole heap again and again. The last is still being parsed.
    if (this.origin.isSocket && !this.#gzipped)
      discard(
        this.#pieces
          .slice(0, -1)
          .filter(isWholeRead)
          .map(({ buffer }) => buffer as ArrayBuffer)
      )
    this.#pieces = []
    this.#length = 0
    return body
  }

  #succeed(): void {
    if (this.#settled) return
    this.resolve({ status: this.#status, headers: this.#headers, body: this.#takeBody() })
    this.#settle()
  }

  #fail(error: unknown): void {
    if (this.#settled) return
    this.reject(error)
    this.#settle()
  }

  #settle(): void {
    this.#settled = true
    this.#pieces = []
    this.request.signal.removeEventListener('abort', this.#onAbort)
    this.watchdog.remove(this.#watched)
    this.#gunzip?.destroy()
    const channel = this.#channel
    this.#channel = undefined
    // Not from inside undici's parser, which may be what called us.
    if (channel) queueMicrotask(() => channel.destroy())
  }
}

/** Rejects with a `FetchError`, with the signal's reason, or with whatever broke the connection. */
export function exchange(origin: Origin, path: string, request: Request, watchdog: Watchdog): Promise<Response> {
  return new Promise((resolve, reject) => new Exchange(origin, request, watchdog, resolve, reject).start(path))
}
