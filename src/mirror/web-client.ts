import { IpnidError } from '../errors.js'
import { type Answer, HttpClient } from '../transport/client.js'

const SILENCE_MS = 300_000

/** Asks for the files below a URL. */
export class WebClient {
  /** Without the password and the last slash. */
  readonly base: string
  private readonly http: HttpClient

  constructor(url: string) {
    this.http = new HttpClient(url, { connections: 64, redirects: 5 })
    this.base = this.http.base
  }

  /** The body of a 200, or nothing for an `absent` status. */
  async get(path: string, absent: number[], signal: AbortSignal, accept = '*/*'): Promise<Answer['body'] | undefined> {
    const { status, body } = await this.http.request(`/${path}`, { headers: { accept }, signal, silence: SILENCE_MS })
    if (status === 200) return body
    await body.dump()
    if (absent.includes(status)) return undefined
    throw new IpnidError('ERR_MIRROR', `${this.base}/${path} answered ${status}`)
  }

  close(): Promise<void> {
    return this.http.close()
  }
}
