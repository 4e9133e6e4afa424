/**
 * Passes the blocks that ingest fetches on to the writer, so that it need not fetch them again. Ingest never waits for it:
 * what does not fit in its memory is dropped, and is fetched a second time when the chain's writer comes to that advertisement.
 */
import { LRUCache } from 'lru-cache'
import type { FetchedEntries, Fetcher } from '../../ingest/fetch/fetcher.js'
import type { Block } from '../../protocol/ipld/block.js'
import { Semaphore } from '../../util/semaphore.js'
import { BlockQueue, sizeOf } from './block-queue.js'

const MiB = 2 ** 20
/** A file is opened when all its entries have come, or this much of them. */
const OPEN_AT_BYTES = MiB
const FILES_AT_ONCE = { whole: 16, growing: 64 }
const WRITTEN_REMEMBERED = 50_000

/** Entries that ingest is fetching, from the block `first` on. Reading `blocks` fails if the tee drops them. */
export interface TeedEntries {
  publisher: string
  advertisement: string
  first: string
  blocks: AsyncIterable<Block>
}

export class Tee {
  private readonly advertisements: LRUCache<string, Uint8Array>
  /** `files` and `written` are keyed by the advertisement's CID. */
  private readonly files = new Map<string, { queue: BlockQueue; ended: Promise<void> }>()
  private readonly written = new LRUCache<string, true>({ maxSize: WRITTEN_REMEMBERED, sizeCalculation: () => 1 })
  private readonly turns = { whole: new Semaphore(FILES_AT_ONCE.whole), growing: new Semaphore(FILES_AT_ONCE.growing) }
  private queuedBytes = 0
  private isStopped = false

  /**
   * `write` resolves to whether it has written the file, and never rejects. Advertisements may take `cacheBytes`, and entries twice
   * that. Above half of it no further file is begun, so that those under way can finish.
   */
  constructor(
    private readonly write: (entries: TeedEntries) => Promise<boolean>,
    private readonly cacheBytes: number
  ) {
    this.advertisements = new LRUCache({ maxSize: cacheBytes, sizeCalculation: sizeOf })
  }

  addAdvertisement(cid: string, served: Uint8Array): void {
    this.advertisements.set(cid, served)
  }

  addEntries(publisher: string, advertisement: string, cid: string, { block, served }: FetchedEntries): void {
    let queue = this.files.get(advertisement)?.queue
    if (!served || 'refused' in block) return queue?.drop()
    if (!queue && this.queuedBytes < this.cacheBytes && !this.isStopped) queue = this.begin(publisher, advertisement, cid)
    queue?.add(cid, served, block.links)
    while (this.queuedBytes > 2 * this.cacheBytes) this.longestQueue().drop()
  }

  advertisement(cid: string): Uint8Array | undefined {
    return this.advertisements.get(cid)
  }

  /** The chain's writer has come to this advertisement, and ingest brings no more for it. Resolves to whether its file is written. */
  async finish(advertisement: string): Promise<boolean> {
    const file = this.files.get(advertisement)
    if (file && !file.queue.isWhole) file.queue.drop()
    await file?.ended
    return this.written.delete(advertisement)
  }

  async stop(): Promise<void> {
    this.isStopped = true
    const files = [...this.files.values()]
    for (const { queue } of files) queue.drop()
    await Promise.all(files.map(({ ended }) => ended))
  }

  private begin(publisher: string, advertisement: string, first: string): BlockQueue {
    const queue = new BlockQueue(first, (change) => (this.queuedBytes += change))
    const write = async (): Promise<boolean> => !queue.isDropped && this.write({ publisher, advertisement, first, blocks: queue })
    const run = async (): Promise<void> => {
      await queue.filled(OPEN_AT_BYTES)
      if (await this.turns[queue.isWhole ? 'whole' : 'growing'].run(write)) {
        this.written.set(advertisement, true)
        this.advertisements.delete(advertisement)
      }
      queue.drop()
      this.files.delete(advertisement)
    }
    this.files.set(advertisement, { queue, ended: run() })
    return queue
  }

  private longestQueue(): BlockQueue {
    return [...this.files.values()].reduce((longest, file) => (file.queue.bytes > longest.queue.bytes ? file : longest)).queue
  }
}

/** A fetcher that gives the tee, while there is one, every block that `publishers` brings. */
export function teedFetcher(publishers: Fetcher, tee: () => Tee | undefined): Fetcher {
  return {
    ...publishers,

    advertisements: (endpoint, batch, signal, deliver) =>
      publishers.advertisements(endpoint, batch, signal, (verified) => {
        for (const { cid, served } of verified) if (served) tee()?.addAdvertisement(cid, served)
        deliver(verified)
      }),

    entries(endpoint, cid, signal, onResponse, advertisement) {
      const fetching = publishers.entries(endpoint, cid, signal, onResponse)
      if (advertisement === undefined || !tee()) return fetching
      return fetching.then((fetched) => {
        tee()?.addEntries(endpoint.publisher, advertisement, cid, fetched)
        return fetched
      })
    }
  }
}
