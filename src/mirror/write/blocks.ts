/** Gets the bytes of one publisher's blocks for the writer, as the index keeps none: from the mirrors that are read, or else from the publisher. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { Directory } from '../../catalog/directory.js'
import type { Config } from '../../config/schema.js'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { retryAfterOf } from '../../ingest/failures.js'
import { publisherSettings } from '../../ingest/settings.js'
import { type Block, checkBlock } from '../../protocol/block.js'
import { parseLink } from '../../protocol/link.js'
import type { BlockKind, Transport } from '../../transport/transport.js'
import type { Decoder } from '../decoder.js'
import { type Check, readFirst, type Source } from '../source.js'
import type { Share } from './share.js'

/** A failure to get a block, as opposed to one of the mirror that is written. */
export class Unavailable extends IpnidError {
  constructor(cause: unknown) {
    super(codeOf(cause) ?? 'ERR_UNEXPECTED', messageOf(cause), { cause })
  }
}

export interface BlockParts {
  directory: Directory
  transport: Transport
  sources: Source[]
  decoder: Decoder
  share: Share
  config: () => Config
  signal: AbortSignal
}

export class PublisherBlocks {
  private nextRequest = 0
  /** When the publisher's `Retry-After` ends. */
  closedUntil = 0

  constructor(
    private readonly publisher: string,
    private readonly parts: BlockParts
  ) {}

  async advertisement(name: string): Promise<Block> {
    await this.parts.share.wait(0, this.parts.signal)
    const cid = parseLink(name)
    return this.get(name, name, 'Advertisement', async (bytes) => {
      checkBlock(cid, bytes)
      return { result: { cid, bytes }, hasMore: false }
    })
  }

  /** In the order in which ingest reads them, so that a file is read once from start to end. */
  async *entries(advertisement: string, root: string): AsyncIterable<Block> {
    const { config, decoder, share, signal } = this.parts
    for (let stack = [root], count = 0; stack.length > 0 && count < config().limits.chunks; count++) {
      const cid = stack.pop() as string
      const { bytes, links } = await this.get(advertisement, cid, 'EntryChunk', async (bytes) => {
        const block = await decoder.entries(cid, bytes)
        const links = 'links' in block ? block.links : []
        return { result: { bytes, links }, hasMore: stack.length + links.length > 0 }
      })
      for (const link of links) stack.push(link)
      await share.wait(bytes.length, signal)
      yield { cid: parseLink(cid), bytes }
    }
  }

  private async get<T>(advertisement: string, cid: string, kind: BlockKind, check: Check<T>): Promise<T> {
    const { config, directory, signal, sources, transport } = this.parts
    const { publisher } = this
    const found = await readFirst(sources, advertisement, cid, signal, check)
    if (found) return found
    const errors: unknown[] = []
    for (const { address, local } of directory.publishers.get(publisher)?.worked ?? []) {
      await this.pace()
      if (performance.now() < this.closedUntil) break
      try {
        const endpoint = { publisher, address: address || undefined, local: local || config().policy.dialPrivate }
        return (await check(await transport.block(endpoint, parseLink(cid), kind, signal))).result
      } catch (error) {
        signal.throwIfAborted()
        this.closedUntil = Math.max(this.closedUntil, performance.now() + retryAfterOf(error))
        errors.push(error)
      }
    }
    throw new Unavailable(errors[0] ?? new IpnidError('ERR_CONNECTION', 'no address of the publisher may be asked now'))
  }

  private async pace(): Promise<void> {
    const { config, directory, signal } = this.parts
    const rate = publisherSettings(config().ingest, directory, this.publisher).requestsPerSecond
    if (rate === 0) return
    const now = performance.now()
    const turn = Math.max(now, this.nextRequest)
    this.nextRequest = turn + 1000 / rate
    await sleep(turn - now, undefined, { signal })
  }
}
