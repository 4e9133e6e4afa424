/** A mirror that another indexer, or any web server, serves. Only an indexer's can be listed. */
import { createInterface } from 'node:readline'
import { Agent, type Dispatcher, interceptors, request } from 'undici'
import { z } from 'zod'
import { IpnidError } from '../../errors.js'
import type { MirrorFile, MirrorStore } from './store.js'

const listLine = z.object({
  file: z.object({ Path: z.string(), Size: z.number(), Modified: z.string() }).optional(),
  error: z.string().optional()
})

/** Asks for paths below a URL. A user and a password in the URL are sent as basic authentication. */
export class WebClient {
  /** Without the password and the last slash. */
  readonly base: string
  private readonly headers: Record<string, string>
  private readonly agent = new Agent({ connections: 64 })
  private readonly dispatcher = this.agent.compose(interceptors.redirect({ maxRedirections: 5 }))

  constructor(url: string) {
    const { origin, pathname, username, password } = new URL(url)
    const login = username && Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64')
    this.base = origin + pathname.replace(/\/+$/, '')
    this.headers = login ? { authorization: `Basic ${login}` } : {}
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

function parseLine(line: string): z.infer<typeof listLine> | undefined {
  try {
    return listLine.parse(JSON.parse(line))
  } catch {
    return undefined
  }
}

export class HttpStore implements MirrorStore {
  readonly location: string
  private readonly client: WebClient

  constructor(url: string) {
    this.client = new WebClient(url)
    this.location = this.client.base
  }

  /** A public bucket that may not be listed answers 403 for what it lacks. */
  get(name: string, signal: AbortSignal): Promise<AsyncIterable<Uint8Array> | undefined> {
    return this.client.get(name, [403, 404, 410], signal)
  }

  async *list(signal: AbortSignal): AsyncIterable<MirrorFile> {
    const noListing = new IpnidError('ERR_MIRROR', "it gives no listing; an indexer's is at http://host:3005/carmirror")
    const body = await this.client.get('?list=true', [404], signal)
    if (!body) throw noListing
    try {
      for await (const line of createInterface({ input: body })) {
        const { file, error } = parseLine(line) ?? {}
        if (!file) throw error ? new IpnidError('ERR_MIRROR', `its listing failed: ${error}`) : noListing
        yield { name: file.Path, size: file.Size, modified: Date.parse(file.Modified) || 0 }
      }
    } finally {
      body.destroy()
    }
  }

  close(): Promise<void> {
    return this.client.close()
  }
}
