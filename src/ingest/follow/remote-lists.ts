import type { Config } from '../../config/schema.js'
import { codeOf } from '../../errors.js'
import { view } from '../../protocol/bytes.js'
import { decodeChainPage, MAX_PAGE_BYTES } from '../../protocol/ipni/chain-list.js'
import type { Endpoint, Transport } from '../../transport/transport.js'
import type { Clock } from '../../util/clock.js'
import type { ChainLists } from '../fetch/fetcher.js'
import { retryAfterOf } from '../failures.js'
import { followedUrls, RemoteIndexer } from './remote-indexer.js'

/** Reads chains' lists from the indexers that are followed, and from publishers. */
export class RemoteLists implements ChainLists {
  /** By URL. One without lists is not asked for any chain's until `noneUntil`, nor one that has asked us to wait until `closedUntil`. */
  private readonly indexers = new Map<string, { indexer: RemoteIndexer; noneUntil: number; closedUntil: number }>()

  /** `close` closes the transport too. */
  constructor(
    private readonly transport: Transport,
    private readonly config: () => Config,
    private readonly clock: Clock
  ) {}

  async ofIndexer(url: string, publisher: string, from: string, signal: AbortSignal): Promise<string[] | undefined> {
    const { clock, config, indexers } = this
    const known = indexers.get(url) ?? { indexer: new RemoteIndexer(url), noneUntil: 0, closedUntil: 0 }
    indexers.set(url, known)
    if (clock.now() < known.noneUntil || !followedUrls(config()).includes(url)) return undefined
    if (clock.now() < known.closedUntil) return []
    const { status, text } = await known.indexer
      .get(`/chains/${publisher}?from=${from}`, MAX_PAGE_BYTES, signal)
      .catch((error: unknown) => {
        // Wait twice the Retry-After: lists share a rate limit with `/changes`, which matters more.
        known.closedUntil = Math.max(known.closedUntil, clock.now() + 2 * retryAfterOf(error))
        throw error
      })
    if (status === 200) return decodeChainPage(text)
    // An ipnid answers 400 only for a CID that it cannot read.
    if (status !== 400) known.noneUntil = clock.now() + config().follow.interval
    return undefined
  }

  /** A publisher that offers no list may answer its path with any error or any body. So only a passing failure rejects. */
  async ofPublisher(endpoint: Endpoint, from: string, signal: AbortSignal): Promise<string[] | undefined> {
    try {
      return decodeChainPage(view(await this.transport.list(endpoint, from, signal)).toString())
    } catch (error) {
      const code = codeOf(error)
      if (signal.aborted || ['ERR_CONNECTION', 'ERR_STALLED', 'ERR_SHORTAGE'].includes(code ?? '') || retryAfterOf(error) > 0) throw error
      return undefined
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.transport.close(), ...[...this.indexers.values()].map(({ indexer }) => indexer.close())])
  }
}
