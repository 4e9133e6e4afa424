/** The HTTP client for servers that the user named. Publishers are asked by the transport. */
import type { Readable } from 'node:stream'
import type { Client, Dispatcher } from 'undici'
import { codeOf, withoutLogin } from '../../errors.js'
import { loginHeaders } from '../../protocol/address/url.js'
import type { Scope } from '../../scope.js'
import { Semaphore } from '../../util/semaphore.js'
import { sharedController } from '../../util/shared-controller.js'
import { unlessAborted } from '../../util/unless-aborted.js'
import { type Connection, openConnection } from '../dial/connection.js'
import { redirectTarget } from './redirect.js'
import { type Guard, routeTo } from '../dial/route.js'

const SILENCE_MS = 60_000
const CONNECT_MS = 30_000
const MOST_IDLE = 64

interface ClientOptions {
  /** How many requests may be under way at once; the others wait. Any number by default. */
  connections?: number
  /** How many redirects of a GET are followed. None leads to a narrower scope than that of the server which sent it. */
  redirects?: number
  /** For the data folder's own daemon, whose certificate seldom holds its address: no proxy, and no check of the certificate. */
  isOwnDaemon?: boolean

  /** Applies the dial guard to the server itself, and not only to its redirects. */
  guard?: Guard
}

export interface RequestOptions {
  method?: string
  headers?: Record<string, string | string[]>
  body?: string | Uint8Array | Readable
  signal?: AbortSignal
  /** Milliseconds after which a silent server counts as gone; 0 for never. A minute by default. */
  silence?: number
}

export interface Answer {
  status: number
  headers: Dispatcher.ResponseData['headers']
  /** Must be read to its end, dumped or destroyed. */
  body: Dispatcher.ResponseData['body']
  /** Filled once the body has been read to its end. */
  trailers: Record<string, string | undefined>
  /** The `Location` header as it may be shown. */
  location?: string
  /** Where the server is. */
  scope: Scope
}

/** One connection, and undici's client that reads it. */
interface ClientConnection extends Connection {
  client: Client
}

/** The start of a body, as text. The rest is not read. */
export async function textOf({ body }: { body: AsyncIterable<Buffer> }, limit = Infinity): Promise<string> {
  const pieces: Buffer[] = []
  let length = 0
  for await (const piece of body) {
    pieces.push(piece)
    if ((length += piece.length) >= limit) break
  }
  return Buffer.concat(pieces).toString('utf8', 0, limit)
}

/** Asks for paths below a URL, through the environment's proxy. A user and a password in the URL are sent as basic authentication. */
export class HttpClient {
  readonly origin: string
  /** The URL without its login, its query and its last slash. */
  readonly base: string
  readonly #login: Record<string, string>
  readonly #options: ClientOptions
  readonly #turns: Semaphore
  readonly #closed = sharedController()
  /** Each connection, with its scope and origin while it is idle. Idle ones do not keep the process alive, and undici closes them after seconds. */
  readonly #connections = new Map<ClientConnection, string | undefined>()

  constructor(url: URL | string, options: ClientOptions = {}) {
    const parsed = new URL(url)
    this.origin = parsed.origin
    this.base = parsed.origin + parsed.pathname.replace(/\/+$/, '')
    this.#login = loginHeaders(parsed)
    this.#options = options
    this.#turns = new Semaphore(options.connections ?? Infinity)
  }

  /** `path` begins with a slash, may have a query, and is sent as it is. */
  async request(path: string, options: RequestOptions = {}): Promise<Answer> {
    const turn = this.#turns.acquire()
    const release = (): void => this.#turns.release()
    try {
      if (turn) await (options.signal ? unlessAborted(turn, options.signal) : turn)
      const answer = await this.#follow(path, options)
      answer.body.on('close', release)
      return answer
    } catch (error) {
      void Promise.resolve(turn).then(release)
      throw error
    }
  }

  /** Ends the requests under way, also those that are still connecting. */
  async close(): Promise<void> {
    this.#closed.abort(new Error('the client is closed'))
    await Promise.all([...this.#connections.keys()].map(({ client }) => client.destroy()))
  }

  async #follow(path: string, options: RequestOptions): Promise<Answer> {
    let url = new URL(this.origin)
    let target = this.base.slice(this.origin.length) + path
    let { guard, redirects = 0 } = this.#options
    for (;;) {
      const answer = await this.#ask(url, target, guard, options)
      const location = answer.headers.location?.toString()
      let next: URL | undefined
      try {
        if (redirects-- > 0 && !options.method) next = redirectTarget(answer.status, location, url.origin + target)
      } catch (error) {
        answer.body.destroy()
        throw error
      }
      if (!next) return answer
      await answer.body.dump()
      if (next.origin !== url.origin) guard = { scope: answer.scope }
      url = next
      target = next.pathname + next.search
    }
  }

  async #ask(url: URL, path: string, guard: Guard | undefined, options: RequestOptions, mayReuse = true): Promise<Answer> {
    const { method = 'GET', body, signal, silence = SILENCE_MS } = options
    const key = `${guard?.scope} ${url.origin}`
    const kept = mayReuse ? [...this.#connections].findLast(([{ socket }, idle]) => idle === key && !socket.destroyed)?.[0] : undefined
    const connection = kept ?? (await this.#connect(url, guard, options))
    const { client, forward, scope } = connection
    this.#connections.set(connection, undefined)
    const headers = { host: url.host, 'user-agent': 'ipnid', ...(url.origin === this.origin && this.#login), ...forward?.headers }
    try {
      const response = await client.request({
        method,
        path: (forward?.origin ?? '') + path,
        headers: { ...headers, ...options.headers },
        body,
        signal,
        headersTimeout: silence,
        bodyTimeout: silence
      })
      response.body.on('error', (error) => reworded(error, silence)).on('close', () => this.#release(connection, key))
      const location = response.headers.location && withoutLogin(response.headers.location.toString())
      return { status: response.statusCode, headers: response.headers, body: response.body, trailers: response.trailers, location, scope }
    } catch (error) {
      client.destroy(() => {})
      // The server may have closed a kept connection just as the request left.
      const isStale = kept && method === 'GET' && ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(codeOf(error) ?? '')
      if (isStale) return this.#ask(url, path, guard, options, false)
      throw reworded(error, silence)
    }
  }

  #release(connection: ClientConnection, key: string): void {
    if (this.#connections.has(connection) && this.#connections.size <= MOST_IDLE && !connection.socket.destroyed)
      this.#connections.set(connection, key)
    else connection.client.destroy(() => {})
  }

  async #connect(url: URL, guard: Guard | undefined, { signal: asked, silence }: RequestOptions): Promise<ClientConnection> {
    const { isOwnDaemon } = this.#options
    const wait = Math.min(silence || CONNECT_MS, CONNECT_MS)
    const controller = new AbortController()
    const { signal } = controller
    const causes = [this.#closed.signal, ...(asked ? [asked] : [])]
    const onAbort = (): void => controller.abort(causes.find(({ aborted }) => aborted)?.reason)
    for (const cause of causes) cause.throwIfAborted()
    for (const cause of causes) cause.addEventListener('abort', onAbort)
    const timer = setTimeout(() => controller.abort(new Error(`no connection in ${wait / 1000} seconds`)), wait)
    try {
      // undici takes a tenth of a second to load, which a command that asks no server should not wait for.
      const loaded = Promise.all([import('undici'), routeTo(url, guard, isOwnDaemon ? false : undefined)])
      const [{ Client }, route] = await unlessAborted(loaded, signal)
      const opened = await openConnection(route, guard !== undefined, { signal, rejectUnauthorized: !isOwnDaemon })
      const { socket } = opened
      const gone = Object.assign(new Error('the other side closed the connection'), { code: 'ECONNRESET' })
      const client = new Client(url.origin, {
        connect: (_, done) => queueMicrotask(() => (socket.destroyed ? done(gone, null) : done(null, socket)))
      })
      const connection = { ...opened, client }
      socket.on('close', () => this.#connections.delete(connection))
      return connection
    } finally {
      clearTimeout(timer)
      for (const cause of causes) cause.removeEventListener('abort', onAbort)
    }
  }
}

/** undici's "Headers Timeout Error" names neither the cause nor the time. */
function reworded(error: unknown, silence: number): unknown {
  if (error instanceof Error && /^UND_ERR_(HEADERS|BODY)_TIMEOUT$/.test(codeOf(error) ?? ''))
    error.message = `it has been silent for ${silence / 1000} seconds`
  return error
}
