import { isIP, type LookupFunction } from 'node:net'
import { Pool } from 'undici'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { bareHost, loginHeaders } from '../../protocol/url.js'
import { dialableIps } from '../../transport/guard.js'
import { FetchError } from '../../transport/transport.js'
import { addressScope, type Scope, widest } from '../../scope.js'

const LONGEST_FETCH_MS = 300_000
const SILENCE_MS = 30_000
const CONNECTIONS = 16

export interface Answer {
  status: number
  location?: string
  text: string
  /** Where the indexer is, and so the narrowest scope of whose publishers it may speak. */
  scope: Scope
}

/** Connections to the addresses that the indexer's name had at one moment, so that `scope` is true of all that they bring. */
interface Connections {
  pool: Pool
  scope: Scope
}

/** Another indexer's find server. Its name is looked up again after each failure. */
export class RemoteIndexer {
  /** All that may be logged: the rest of a URL may hold a secret. */
  readonly origin: string
  private readonly url: URL
  private connections?: Promise<Connections>

  constructor(url: string) {
    this.url = new URL(url)
    this.origin = this.url.origin
  }

  /** Rejects for a status that means "try again", with the `Retry-After`. */
  async get(path: string, maxBytes: number, signal: AbortSignal): Promise<Answer> {
    const connections = (this.connections ??= this.connect())
    try {
      return await this.request(await connections, path, maxBytes, signal)
    } catch (error) {
      if (!signal.aborted && !(error instanceof FetchError && error.code === 'ERR_HTTP_STATUS') && connections === this.connections)
        await this.close()
      throw error
    }
  }

  /** Ends the requests under way, also those that are still connecting. */
  async close(): Promise<void> {
    const { connections } = this
    this.connections = undefined
    await connections?.then(({ pool }) => pool.destroy()).catch(() => {})
  }

  /** An `ERR_IMPORT` that names the indexer. */
  failure(what: string, cause: unknown): IpnidError {
    return new IpnidError('ERR_IMPORT', `cannot ${what} of ${this.origin}: ${messageOf(cause) || codeOf(cause)}`, { cause })
  }

  private async connect(): Promise<Connections> {
    const ips = await dialableIps(bareHost(this.url.hostname), 'loopback')
    const found = ips.map((address) => ({ address, family: isIP(address) }))
    const lookup: LookupFunction = (_host, _options, done) => done(null, found)
    const limits = { connections: CONNECTIONS, headersTimeout: SILENCE_MS, bodyTimeout: SILENCE_MS }
    const pool = new Pool(this.origin, { connect: { lookup }, autoSelectFamily: true, ...limits })
    return { pool, scope: widest(ips.map(addressScope)) }
  }

  private async request({ pool, scope }: Connections, path: string, maxBytes: number, signal: AbortSignal): Promise<Answer> {
    const { statusCode, headers, body } = await pool.request({
      method: 'GET',
      path: this.url.pathname.replace(/(\/providers)?\/*$/, '') + path,
      headers: { accept: 'application/json', ...loginHeaders(this.url) },
      signal
    })
    const deadline = setTimeout(() => body.destroy(new FetchError('ERR_STALLED', 'it is too slow')), LONGEST_FETCH_MS)
    const parts: Buffer[] = []
    let length = 0
    try {
      for await (const part of body as AsyncIterable<Buffer>) {
        if ((length += part.length) > maxBytes) throw new FetchError('ERR_LIMIT', `its answer is longer than ${maxBytes} bytes`)
        parts.push(part)
      }
    } finally {
      clearTimeout(deadline)
    }
    if (statusCode === 429 || statusCode >= 500)
      throw new FetchError('ERR_HTTP_STATUS', `it answered ${statusCode}`, {
        retryAfter: Number(headers['retry-after']) * 1000 || undefined
      })
    return { status: statusCode, location: headers.location?.toString(), text: Buffer.concat(parts).toString(), scope }
  }
}
