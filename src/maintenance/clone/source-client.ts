/** The client of another node's snapshot routes. */
import { refuseClearToken } from '../../config/admin-token.js'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { Snapshot } from './blocks.js'
import { certificateHint } from '../../tls/client-hint.js'
import { type Answer, HttpClient, textOf } from '../../transport/http/client.js'
import { readListing } from './listing.js'

const SILENCE_MS = 60_000
/** A source without hard links copies its whole store before it answers. */
const SNAPSHOT_SILENCE_MS = 6 * 3600_000
const RELEASE_SILENCE_MS = 5000
/** Enough for a million files. */
const MAX_LISTING_BYTES = 64 * 2 ** 20
const MAX_REFUSAL_BYTES = 500

/** A failure that another try may get past. */
export class Interruption extends IpnidError {
  constructor(message: string, options?: ErrorOptions) {
    super('ERR_RESTORE', message, options)
  }
}

export class SourceClient {
  readonly origin: string
  private readonly http: HttpClient

  constructor(
    url: URL,
    private readonly token?: string
  ) {
    if (token && !/^[\x21-\x7e]+$/.test(token))
      throw new IpnidError('ERR_USAGE', 'IPNID_ADMIN_TOKEN must be ASCII characters without spaces')
    if (token) refuseClearToken(url)
    this.http = new HttpClient(url)
    this.origin = url.origin
  }

  /** The snapshot `resume` if the source still keeps it, or else a new one. */
  async snapshot(resume?: string): Promise<Snapshot> {
    const body = this.ask('POST', `/snapshots${resume ? `?resume=${resume}` : ''}`, SNAPSHOT_SILENCE_MS)
    const text = await textOf({ body }, MAX_LISTING_BYTES)
    try {
      return readListing(text, this.origin)
    } catch (error) {
      const id = /"ID":"([\w-]{1,64})"/.exec(text)?.[1]
      if (id) await this.release(id)
      throw error
    }
  }

  /** The body that blocks.ts describes. */
  range(kind: 'blocks' | 'digests', id: string, first: number, count: number): AsyncGenerator<Buffer> {
    return this.ask('GET', `/snapshots/${kind}/${id}?first=${first}&count=${count}`, SILENCE_MS)
  }

  /** Never rejects: a snapshot that is not released expires. */
  async release(id: string): Promise<void> {
    await textOf({ body: this.ask('DELETE', `/snapshots/${id}`, RELEASE_SILENCE_MS) }, MAX_REFUSAL_BYTES).catch(() => {})
  }

  private async *ask(method: string, path: string, silence: number): AsyncGenerator<Buffer> {
    const headers = this.token ? { authorization: `Bearer ${this.token}` } : undefined
    let response: Answer | undefined
    let refusal: string
    try {
      response = await this.http.request(path, { method, headers, silence })
      if (response.status === 200) return yield* response.body
      refusal = (await textOf(response, MAX_REFUSAL_BYTES)).trim()
    } catch (cause) {
      const why =
        codeOf(cause) === 'ECONNREFUSED'
          ? 'nothing listens there; is the node running, and is that its listen.admin?'
          : (messageOf(cause).trim() || codeOf(cause)) + certificateHint(cause)
      throw new Interruption(response ? `the connection to ${this.origin} was cut: ${why}` : `cannot reach ${this.origin}: ${why}`, {
        cause
      })
    }
    throw this.refused(method, response, refusal)
  }

  private refused(method: string, { status, location }: Answer, text: string): IpnidError {
    const answered = (why: string): string => `${this.origin} answered ${status}: ${why}`
    // These come from a source that has lost the snapshot or is stopping, or from a proxy before it.
    if ((status === 404 && method === 'GET') || (status >= 502 && status <= 504)) return new Interruption(answered(text))
    let why = location ? `it has moved to ${location}` : text
    if (status === 401) why = this.token ? 'IPNID_ADMIN_TOKEN is not its admin.token' : 'it needs its admin.token in IPNID_ADMIN_TOKEN'
    if (status === 404 || status === 405) why = 'it offers no snapshots; is that the admin port of an up-to-date ipnid?'
    return new IpnidError('ERR_REFUSED', answered(why))
  }
}
