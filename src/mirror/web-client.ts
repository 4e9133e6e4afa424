import { Agent, type Dispatcher, interceptors, request } from 'undici'
import { IpnidError } from '../errors.js'
import { loginHeaders } from '../protocol/url.js'

/** Asks for paths below a URL. A user and a password in the URL are sent as basic authentication. */
export class WebClient {
  /** Without the password and the last slash. */
  readonly base: string
  private readonly headers: Record<string, string>
  private readonly agent = new Agent({ connections: 64 })
  private readonly dispatcher = this.agent.compose(interceptors.redirect({ maxRedirections: 5 }))

  constructor(url: string) {
    const parsed = new URL(url)
    this.base = parsed.origin + parsed.pathname.replace(/\/+$/, '')
    this.headers = loginHeaders(parsed)
  }

  /** The body of a 200, or nothing for an `absent` status. */
  async get(path: string, absent: number[], signal: AbortSignal, accept = '*/*'): Promise<Dispatcher.ResponseData['body'] | undefined> {
    const { dispatcher, headers } = this
    const { statusCode, body } = await request(`${this.base}/${path}`, { dispatcher, headers: { ...headers, accept }, signal })
    if (statusCode === 200) return body.on('error', () => {})
    await body.dump()
    if (absent.includes(statusCode)) return undefined
    throw new IpnidError('ERR_MIRROR', `${this.base}/${path} answered ${statusCode}`)
  }

  close(): Promise<void> {
    return this.agent.destroy()
  }
}
