import type { Config } from '../../config/schema.js'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { Scope } from '../../scope.js'
import { HttpClient, textOf } from '../../transport/http/client.js'
import { parseRetryAfter } from '../../transport/http/status.js'
import { FetchError } from '../../transport/transport.js'

const LONGEST_FETCH_MS = 300_000
const SILENCE_MS = 30_000
const CONNECTIONS = 16

export interface Answer {
  status: number
  location?: string
  etag?: string
  text: string
  /** Where the indexer is, and so the narrowest scope of whose publishers it may speak. */
  scope: Scope
}

/** The find URLs of all indexers that are followed, a replica's source first. */
export function followedUrls({ follow: { replicaOf, indexers } }: Config): string[] {
  return replicaOf === '' ? indexers : [replicaOf, ...indexers.filter((url) => url !== replicaOf)]
}

/** Another indexer's find server. */
export class RemoteIndexer {
  /** All that may be logged: the rest of a URL may hold a secret. */
  readonly origin: string
  private readonly http: HttpClient

  constructor(url: string) {
    const base = new URL(url)
    base.pathname = base.pathname.replace(/(\/providers)?\/*$/, '')
    this.http = new HttpClient(base, { connections: CONNECTIONS, guard: { scope: 'loopback' } })
    this.origin = base.origin
  }

  /** Ends the requests under way, also those that are still connecting. */
  close(): Promise<void> {
    return this.http.close()
  }

  /** An `ERR_IMPORT` that names the indexer. */
  failure(what: string, cause: unknown): IpnidError {
    return new IpnidError('ERR_IMPORT', `cannot ${what} of ${this.origin}: ${messageOf(cause) || codeOf(cause)}`, { cause })
  }

  /** Rejects for a status that means "try again", with the `Retry-After`. */
  async get(path: string, maxBytes: number, signal: AbortSignal, extra?: Record<string, string>): Promise<Answer> {
    const asked = { headers: { accept: 'application/json', ...extra }, signal, silence: SILENCE_MS }
    const answer = await this.http.request(path, asked)
    const { status, headers, body, location, scope } = answer
    const deadline = setTimeout(() => body.destroy(new FetchError('ERR_STALLED', 'it is too slow')), LONGEST_FETCH_MS)
    const text = await textOf(answer, maxBytes + 1).finally(() => clearTimeout(deadline))
    if (Buffer.byteLength(text) > maxBytes) throw new FetchError('ERR_LIMIT', `its answer is longer than ${maxBytes} bytes`)
    if (status === 429 || (status >= 500 && status !== 501))
      throw new FetchError('ERR_HTTP_STATUS', `it answered ${status}`, { retryAfter: parseRetryAfter(headers['retry-after']?.toString()) })
    return { status, location, etag: headers.etag?.toString(), text, scope }
  }
}
