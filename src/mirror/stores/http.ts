/** A mirror that another indexer, or any web server, serves. Only an indexer's can be listed. */
import { createInterface } from 'node:readline'
import { z } from 'zod'
import { IpnidError } from '../../errors.js'
import { type Answer, HttpClient } from '../../transport/http/client.js'
import { parseAs } from '../../util/parse-as.js'
import type { MirrorFile } from '../types.js'
import type { MirrorStore } from './store.js'

const SILENCE_MS = 300_000

const listLine = z.object({
  file: z.object({ Path: z.string(), Size: z.number(), Modified: z.string() }).optional(),
  error: z.string().optional()
})

export class HttpStore implements MirrorStore {
  readonly location: string
  private readonly client: HttpClient

  constructor(url: string) {
    this.client = new HttpClient(url, { connections: 64, redirects: 5 })
    this.location = this.client.base
  }

  /** A public bucket that may not be listed answers 403 for what it lacks. */
  get(name: string, signal: AbortSignal): Promise<AsyncIterable<Uint8Array> | undefined> {
    return this.ask(name, [403, 404, 410], signal)
  }

  async *list(signal: AbortSignal): AsyncIterable<MirrorFile> {
    const noListing = new IpnidError('ERR_MIRROR', "it gives no listing; an indexer's is at http://host:3005/carmirror")
    const body = await this.ask('?list=true', [404], signal)
    if (!body) throw noListing
    try {
      for await (const line of createInterface({ input: body })) {
        const { file, error } = parseAs(listLine, line) ?? {}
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

  /** The body of a 200, or nothing for an `absent` status. */
  private async ask(path: string, absent: number[], signal: AbortSignal): Promise<Answer['body'] | undefined> {
    const { status, body } = await this.client.request(`/${path}`, { headers: { accept: '*/*' }, signal, silence: SILENCE_MS })
    if (status === 200) return body
    await body.dump()
    if (absent.includes(status)) return undefined
    throw new IpnidError('ERR_MIRROR', `${this.location}/${path} answered ${status}`)
  }
}
