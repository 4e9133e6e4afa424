/** How the commands reach a running indexer. */
import { networkInterfaces } from 'node:os'
import { readAdminToken, refuseClearToken } from '../src/config/admin-token.js'
import { dataFolder } from '../src/config/folder.js'
import type { Config } from '../src/config/schema.js'
import { isLoopback, localUrl, socketAddress } from '../src/config/socket-address.js'
import { codeOf, IpnidError, messageOf } from '../src/errors.js'
import { bareHost, parseServerUrl } from '../src/protocol/address/url.js'
import type { Scope } from '../src/scope.js'
import { certificateHint } from '../src/tls/client-hint.js'
import type { HttpClient } from '../src/transport/http/client.js'
import { readAddresses } from './addresses-file.js'

type Server = 'finder' | 'admin'

const DEFAULT_PORTS = { finder: 3000, admin: 3002 }
const LABELS = { finder: 'find', admin: 'admin' }
/** The bodies of a 404, in ipnid and in storetheindex: for a miss, and for a path that has no route. */
const MISS = /^(no results for query|provider not found)$/
const UNKNOWN_ROUTE = /^(404 page )?not found$/i

interface RequestOptions {
  body?: unknown
  /** Wait as long as it takes. */
  patient?: boolean
  /** Gives undefined for this status, as for 204. */
  absent?: number
}

/** A server's URL, from a URL, a multiaddr, `host:port`, or a host alone. */
export function urlOf(text: string, server: Server): URL {
  const address = socketAddress(text.trim())
  const spelled = address ? localUrl(address) : text.trim()
  const isHostAlone = /^[^:/]+$|^\[.*]$/.test(spelled)
  const url = parseServerUrl(isHostAlone ? `${spelled}:${DEFAULT_PORTS[server]}` : spelled)
  if (!url) throw new IpnidError('ERR_USAGE', 'an indexer is named by a URL such as http://127.0.0.1:3000')
  return url
}

async function localConfig(): Promise<Config> {
  const { loadConfig } = await import('../src/config/load.js')
  return loadConfig({ path: dataFolder(process.env), env: process.env })
}

async function localDaemon(server: Server): Promise<string> {
  const running = await readAddresses(dataFolder(process.env))
  const address = running ? (running[server] ?? 'none') : (await localConfig()).listen[server]
  if (address === 'none')
    throw new IpnidError(
      'ERR_NO_DAEMON',
      `this indexer has no ${LABELS[server]} server (listen.${server} is none); name another with --indexer`
    )
  return address
}

/** Traffic to such an address never leaves the machine. */
function isOwnAddress(host: string): boolean {
  return isLoopback(host) || Object.values(networkInterfaces()).some((each) => each?.some(({ address }) => address === host))
}

const givenToken = (): string | undefined => process.env.IPNID_ADMIN_TOKEN?.trim()

export class Client {
  /** Where the server that gave the last answer is. */
  scope: Scope = 'public'
  private token = givenToken()
  private servesStats?: Promise<boolean>

  private constructor(
    private readonly server: Server,
    private readonly http: HttpClient,
    /** The server is on this machine, so it may be sent the token of the data folder's configuration. */
    private readonly mayUseLocalToken: boolean
  ) {}

  /** A client of the server that `--indexer` names, or else of the data folder's daemon. */
  static async of(server: Server, indexer?: string): Promise<Client> {
    const url = urlOf(indexer || (await localDaemon(server)), server)
    const host = bareHost(url.hostname)
    if (server === 'admin' && indexer && givenToken()) refuseClearToken(url)
    const { HttpClient } = await import('../src/transport/http/client.js')
    return new Client(server, new HttpClient(url, { isOwnDaemon: !indexer && isOwnAddress(host) }), !indexer || isLoopback(host))
  }

  /** The JSON of the answer; undefined when there is none. */
  async ask<T>(method: string, path: string, options: RequestOptions = {}): Promise<T | undefined> {
    const { status, text, location } = await this.exchange(method, path, options)
    // The configuration's token is sent only after the daemon has asked for one.
    if (status === 401 && this.server === 'admin' && !this.token && this.mayUseLocalToken) {
      this.token = (await localConfig()).admin.token || (await readAdminToken(dataFolder(process.env)))
      if (this.token) return this.ask(method, path, options)
    }
    if (status === options.absent && (MISS.test(text.trim()) || (await this.isFindServer()))) return undefined
    if (status >= 300) {
      const why =
        status === 401 ? 'it needs its token in IPNID_ADMIN_TOKEN' : location ? `it has moved to ${location}` : text.trim().slice(0, 500)
      const hint =
        status === options.absent || (status === 404 && UNKNOWN_ROUTE.test(why)) ? `; is that the ${LABELS[this.server]} port?` : ''
      throw new IpnidError('ERR_REFUSED', `${this.http.origin} answered ${status}: ${why}${hint}`)
    }
    try {
      return text === '' ? undefined : (JSON.parse(text) as T)
    } catch {
      throw new IpnidError('ERR_REFUSED', `${this.http.origin} did not answer with JSON; is that an indexer's ${LABELS[this.server]} port?`)
    }
  }

  /** Tells a miss from a wrong port or path, when the 404 itself does not. */
  private isFindServer(): Promise<boolean> {
    return (this.servesStats ??= this.exchange('GET', '/stats', {}).then(({ status }) => status !== 404))
  }

  private async exchange(
    method: string,
    path: string,
    { body, patient }: RequestOptions
  ): Promise<{ status: number; text: string; location?: string }> {
    const headers = {
      accept: 'application/json',
      ...(body !== undefined && { 'content-type': 'application/json' }),
      ...(this.server === 'admin' && this.token && { authorization: `Bearer ${this.token}` })
    }
    try {
      const answer = await this.http.request(path, { method, headers, body: JSON.stringify(body), ...(patient && { silence: 0 }) })
      this.scope = answer.scope
      return { status: answer.status, text: await answer.body.text(), location: answer.location }
    } catch (cause) {
      if (cause instanceof IpnidError) throw cause
      const why =
        codeOf(cause) === 'ECONNREFUSED'
          ? 'start one with "ipnid daemon", or name another with --indexer'
          : messageOf(cause) + certificateHint(cause)
      throw new IpnidError('ERR_NO_DAEMON', `no daemon answers at ${this.http.origin}: ${why}`, { cause })
    }
  }
}
