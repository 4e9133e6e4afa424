/** An indexer's ingest server, as a publisher sees it. */
import { IpnidError, codeOf, messageOf } from '../../errors.js'
import { encodeAnnounce, type AnnounceMessage } from '../../protocol/ipni/announce.js'
import { loginHeaders, parseServerUrl } from '../../protocol/address/url.js'
import { HttpClient, textOf } from '../../transport/http/client.js'
import type { Destination } from './announcer.js'
import { badArgument } from '../arguments.js'
import type { IndexerStatus } from '../types.js'
import { certificateHint } from '../../tls/client-hint.js'

const TIMEOUT_MS = 15_000
/** The longest that an indexer is asked to hold an answer. It must leave time for that answer within the time-out. */
export const LONGEST_WAIT_MS = 8000
const LONGEST_ANSWER = 256 * 1024

interface Answer {
  status: number
  text: string
  location?: string
}

/** `Head` and `Error` are ipnid's; the phases are the specification's. */
interface SyncStatus {
  Head?: string
  Error?: { Message?: string }
  Scan?: { HeadAd?: string; Error?: string }
  ScanHistory?: { HeadAd?: string }[]
  Download?: { Error?: string }
}

/** The error for a request to `server` that got no answer. */
export function unreachable(server: string, cause: unknown): IpnidError {
  const reason = codeOf(cause) === 'ECONNREFUSED' ? 'nothing listens there' : messageOf(cause) || codeOf(cause)
  return new IpnidError('ERR_CONNECTION', `cannot reach ${server}: ${reason}${certificateHint(cause)}`, { cause })
}

async function exchange(url: URL, signal: AbortSignal, body?: Uint8Array): Promise<Answer> {
  const headers = { accept: 'application/json', ...(body && { 'content-type': 'application/json' }) }
  const client = new HttpClient(new URL('/', url))
  let isLate = false
  const timer = setTimeout(() => ((isLate = true), void client.close()), TIMEOUT_MS)
  try {
    const answer = await client.request(url.pathname + url.search, { method: body ? 'PUT' : 'GET', headers, body, signal })
    return { status: answer.status, text: await textOf(answer, LONGEST_ANSWER), location: answer.location }
  } catch (cause) {
    throw unreachable(url.origin, isLate ? new Error(`no answer in ${TIMEOUT_MS / 1000} s`) : cause)
  } finally {
    clearTimeout(timer)
    await client.close()
  }
}

function jsonOf<T>({ status, text }: Answer): T | undefined {
  try {
    return status === 200 ? ((JSON.parse(text) as T | null) ?? undefined) : undefined
  } catch {
    return undefined
  }
}

const isTemporary = ({ status }: Answer): boolean => status >= 500 || status === 408 || status === 429

function describe({ status, text, location }: Answer): string {
  if (location) return `it answered ${status}, and has moved to ${location}`
  const hint = status === 404 || status === 405 ? '; is that its ingest port (3001 by default)?' : ''
  return `it answered ${status} ${text.replaceAll(/\s+/g, ' ').trim().slice(0, 200)}`.trim() + hint
}

export class IngestClient implements Destination {
  readonly name: string
  readonly #announce: URL
  readonly #base: URL

  /** `url` is the server's, or that of its announce route. */
  constructor(url: string) {
    const parsed = parseServerUrl(url)
    if (!parsed) throw badArgument(`cannot announce to ${JSON.stringify(url)}: expected a URL such as http://127.0.0.1:3001`)
    // A login that cannot be sent is refused now, and not at each announce.
    loginHeaders(parsed)
    this.#announce = parsed
    const path = this.#announce.pathname.replace(/\/+$/, '')
    this.#announce.pathname = path.endsWith('/announce') ? path : `${path}/announce`
    this.#base = new URL(this.#announce)
    this.#base.pathname = this.#announce.pathname.replace(/(\/ingest)?\/announce$/, '/')
    this.name = this.#announce.origin + this.#announce.pathname
  }

  async send(message: AnnounceMessage, signal: AbortSignal): Promise<void> {
    const answer = await exchange(this.#announce, signal, encodeAnnounce(message, 'json'))
    if (answer.status >= 300) throw new IpnidError(isTemporary(answer) ? 'ERR_HTTP_STATUS' : 'ERR_REFUSED', describe(answer))
  }

  /** ipnid holds the answer for up to `wait` milliseconds, until the state is final. storetheindex answers at once, with only `Indexed`. */
  async status(advertisement: string, publisher: string, wait: number, signal: AbortSignal): Promise<Omit<IndexerStatus, 'indexer'>> {
    const answer = await exchange(new URL(`sync/status/ad/${advertisement}?wait=${Math.floor(wait)}ms`, this.#base), signal)
    if (isTemporary(answer)) return { state: 'pending', reason: describe(answer) }
    const { Indexed, State, Reason } = jsonOf<{ Indexed?: boolean; State?: string; Reason?: string }>(answer) ?? {}
    if (Indexed === undefined) return { state: 'unknown', reason: 'it took the announce, and does not report on advertisements' }
    if (State === 'skipped') return { state: 'skipped', reason: Reason }
    if (Indexed) return { state: 'indexed' }
    if (Reason) return { state: 'pending', reason: Reason }
    const sync = await this.#syncStatus(publisher, signal)
    return { state: 'pending', reason: sync?.Error?.Message ?? sync?.Scan?.Error ?? sync?.Download?.Error }
  }

  /** The publisher's newest advertisement that the indexer knows of, if it tells. */
  async head(publisher: string, signal: AbortSignal): Promise<string | undefined> {
    const sync = await this.#syncStatus(publisher, signal)
    return sync?.Head ?? sync?.Scan?.HeadAd ?? sync?.ScanHistory?.at(-1)?.HeadAd
  }

  async #syncStatus(publisher: string, signal: AbortSignal): Promise<SyncStatus | undefined> {
    return jsonOf(await exchange(new URL(`sync/status/${publisher}`, this.#base), signal))
  }
}
