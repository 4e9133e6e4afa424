import type { EventEmitter } from 'node:events'
import type { ServerResponse } from 'node:http'
import type { Scope } from '../scope.js'
import { requestScope } from '../transport/serve/forwarded.js'
import { Slices } from '../util/slices.js'
import { whileUnread } from './unread.js'

/** Header names and values in turn: the form that node:http writes fastest. */
export type Headers = readonly string[]

export const JSON_TYPE = 'application/json; charset=utf-8'
export const NDJSON_TYPE = 'application/x-ndjson'
export const TEXT_TYPE = 'text/plain; charset=utf-8'
export const NO_STORE: Headers = ['Cache-Control', 'no-store']
export const ANY_ORIGIN: Headers = ['Access-Control-Allow-Origin', '*']

/** A list up to this long is sent in one piece. */
export const SHORT_LIST = 128
const PART_LENGTH = 65_536

/** A refusal whose message is for the client. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: Headers = []
  ) {
    super(message)
  }
}

/** One request and the ways to answer it. */
export class Call {
  private knownScope: Scope | undefined

  constructor(
    readonly response: ServerResponse,
    /** What stands for the `{…}` of the route's path, unescaped. */
    readonly parameter: string,
    /** The query, as it was sent. */
    readonly search: string,
    /** Sent with every answer of this server. */
    private readonly common: Headers,
    private readonly unreadItems: number
  ) {}

  get request(): ServerResponse['req'] {
    return this.response.req
  }

  /** Where the client is. It is shown no address or error from a narrower scope. */
  get scope(): Scope {
    return (this.knownScope ??= requestScope(this.request))
  }

  get isAbandoned(): boolean {
    return this.request.socket.destroyed
  }

  query(): URLSearchParams {
    return new URLSearchParams(this.search)
  }

  send(status: number, type: string, body: string, headers = NO_STORE): void {
    this.response
      .writeHead(status, ['Content-Type', type, 'Content-Length', `${Buffer.byteLength(body)}`, ...this.common, ...headers])
      .end(body)
  }

  json(value: unknown, headers?: Headers): void {
    this.send(200, JSON_TYPE, JSON.stringify(value), headers)
  }

  text(status: number, line: string, headers?: Headers): void {
    this.send(status, TEXT_TYPE, `${line}\n`, headers)
  }

  empty(status: number, headers = NO_STORE): void {
    this.response
      .writeHead(status, [...(status === 204 || status === 304 ? [] : ['Content-Length', '0']), ...this.common, ...headers])
      .end()
  }

  /** A 200 of `items` between `open` and `close`. A long one is written as the client reads, and never held whole. */
  list<T>(
    type: string,
    headers: Headers,
    [open, separator, close]: Framing,
    items: readonly T[],
    format: (item: T) => string
  ): void | Promise<void> {
    if (items.length > SHORT_LIST) return this.stream(type, headers, framed([open, separator, close], items, format), items)
    let body = open
    for (let index = 0; index < items.length; index++) body += index === 0 ? format(items[index]) : separator + format(items[index])
    return this.send(200, type, body + close, headers)
  }

  /**
   * A 200 whose parts are made only as the client reads them, in slices between which other requests are answered.
   * `source` is the list that the parts are made from, which counts towards the memory of unread answers.
   */
  async stream(
    type: string,
    headers: Headers,
    parts: Iterable<string> | AsyncIterable<string>,
    source: readonly unknown[] = []
  ): Promise<void> {
    const { response } = this
    const slices = new Slices()
    const iterator = Symbol.asyncIterator in parts ? parts[Symbol.asyncIterator]() : parts[Symbol.iterator]()
    response.writeHead(200, ['Content-Type', type, ...this.common, ...headers])
    let waiting = ''
    try {
      while (this.request.method !== 'HEAD' && !this.isAbandoned) {
        const next = iterator.next()
        const part = next instanceof Promise ? await next : next
        if (part.done) break
        waiting += part.value
        if (waiting.length >= PART_LENGTH) {
          if (!response.write(waiting) && !this.isAbandoned)
            await whileUnread(
              source,
              response,
              this.unreadItems,
              unlessClosed(response, (done) => response.once('drain', done))
            )
          waiting = ''
        }
        if (slices.isOver) await slices.next()
      }
    } finally {
      await iterator.return?.()
    }
    response.end(waiting)
  }
}

export type Framing = readonly [open: string, separator: string, close: string]

export const LINES: Framing = ['', '\n', '\n']

function* framed<T>([open, separator, close]: Framing, items: Iterable<T>, format: (item: T) => string): Iterable<string> {
  yield open
  let before = ''
  for (const item of items) {
    yield before + format(item)
    before = separator
  }
  yield close
}

/** Resolves when `start` calls back, or the client has gone. With HTTP/1.1 the socket is watched, as a queued response hears of no closing. */
export function unlessClosed(response: ServerResponse, start: (done: () => void) => void): Promise<void> {
  const closable: EventEmitter = response.req.httpVersionMajor === 2 ? response : response.req.socket
  return new Promise((resolve) => {
    const done = (): void => {
      closable.off('close', done)
      resolve()
    }
    closable.setMaxListeners(0).on('close', done)
    start(done)
  })
}

/** RFC 3339 in whole seconds, as Go's indexers write it. */
export function timestamp(time: number | undefined): string | undefined {
  return time === undefined ? undefined : new Date(time).toISOString().replace(/\.\d+Z$/, 'Z')
}
