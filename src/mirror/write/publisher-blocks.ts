/** Gets one publisher's blocks for the writer, as the index keeps none: from the tee, the mirrors that are read, or the publisher. */
import { setTimeout as sleep } from 'node:timers/promises'
import { IpnidError } from '../../errors.js'
import { retryAfterOf } from '../../ingest/failures.js'
import { publisherSettings } from '../../ingest/settings.js'
import { type Block, checkBlock } from '../../protocol/ipld/block.js'
import { parseLink } from '../../protocol/ipld/link.js'
import { type BlockKind, endpointOf } from '../../transport/transport.js'
import { copyOf } from '../../util/buffer-pool.js'
import { type Check, readFirst } from '../reader.js'
import { Unavailable } from './unavailable.js'
import type { Writer } from './writer.js'

export class PublisherBlocks {
  private nextRequest = 0
  /** When the publisher's `Retry-After` ends. */
  closedUntil = 0

  constructor(
    private readonly publisher: string,
    private readonly writer: Writer
  ) {}

  get requestsPerSecond(): number {
    const { catalog, config } = this.writer.deps
    return publisherSettings(config().ingest, catalog.resident, this.publisher).requestsPerSecond
  }

  /** Whether the advertisement can be had without using up a rate limit, all of which ingest may need. */
  mayGetBesideIngest(advertisement: string): boolean {
    return this.writer.tee.advertisement(advertisement) !== undefined || this.requestsPerSecond === 0
  }

  async advertisement(name: string): Promise<Block> {
    const [cid, teed] = [parseLink(name), this.writer.tee.advertisement(name)]
    if (teed) return { cid, bytes: teed }
    await this.writer.throttle.wait(0, this.writer.signal)
    return this.get(name, name, 'Advertisement', async (bytes) => {
      checkBlock(cid, bytes)
      return { result: { cid, bytes: copyOf(bytes) }, hasMore: true }
    })
  }

  /** In the order in which ingest reads them, so that a file is read once from start to end. */
  async *entries(advertisement: string, root: string): AsyncIterable<Block> {
    const { throttle, signal } = this.writer
    const { config, decoder } = this.writer.deps
    for (let stack = [root], count = 0; stack.length > 0 && count < config().limits.chunks; count++) {
      const cid = stack.pop() as string
      const { bytes, links } = await this.get(advertisement, cid, 'EntryChunk', async (bytes) => {
        const block = await decoder.entries(cid, bytes)
        const links = 'links' in block ? block.links : []
        return { result: { bytes: copyOf(bytes), links }, hasMore: stack.length + links.length > 0 }
      })
      for (const link of links) stack.push(link)
      await throttle.wait(bytes.length, signal)
      yield { cid: parseLink(cid), bytes }
    }
  }

  private async get<T>(advertisement: string, cid: string, kind: BlockKind, check: Check<T>): Promise<T> {
    const { signal, transport } = this.writer
    const { catalog, config, readers } = this.writer.deps
    const { publisher } = this
    const found = await readFirst(readers, advertisement, cid, signal, check)
    if (found) return found
    const errors: unknown[] = []
    for (const address of catalog.resident.publishers.get(publisher)?.worked ?? []) {
      await this.pace()
      if (performance.now() < this.closedUntil) break
      try {
        const endpoint = endpointOf(publisher, address, config().policy.dialPrivate)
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
    const rate = this.requestsPerSecond
    if (rate === 0) return
    const now = performance.now()
    const turn = Math.max(now, this.nextRequest)
    this.nextRequest = turn + 1000 / rate
    await sleep(turn - now, undefined, { signal: this.writer.signal })
  }
}
