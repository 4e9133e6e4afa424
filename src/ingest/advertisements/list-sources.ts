import { readChainPage } from '../../catalog/chain/chain-page.js'
import { messageOf } from '../../errors.js'
import { MAX_PAGE_LENGTH } from '../../protocol/ipni/chain-list.js'
import { retryAfterOf } from '../failures.js'
import { followedUrls } from '../follow/remote-indexer.js'
import type { Runner } from '../sync/runner.js'

const PAGE_TIMEOUT_MS = 5000
/** A source that fails is not asked for this many advertisements, and twice as many each time. So a bad one wastes few requests. */
const FIRST_REST = 32
/** The longest rest of a source whose page was useless but not wrong. It may just be behind, or restarting. */
const LONGEST_REST_FOR_MISS = 1024
/** A page that is shorter than this does not pay for its request. */
const SHORTEST_GOOD_PAGE = 16

export interface Source {
  /** For the log. */
  name: string
  read: (from: string, signal: AbortSignal) => Promise<string[] | undefined>
  misses: number
  errors: number
  /** It is not asked before the walk has taken this many advertisements, nor before this time. */
  restsUntil: number
  closedUntil: number
}

/** The sources that may have a list of one walk's chain, the cheapest first. One that fails rests for a while. */
export class ListSources {
  private readonly sources: Source[]

  /** `taken` counts the walk's advertisements. `isResync`: the node has records of the chain. */
  constructor(
    private readonly runner: Runner,
    isResync: boolean,
    private readonly taken: () => number
  ) {
    const { client, publisher } = runner
    const { catalog, config, lists } = runner.deps
    const source = (name: string, read: Source['read']): Source => ({ name, read, misses: 0, errors: 0, restsUntil: 0, closedUntil: 0 })
    this.sources = [
      ...(isResync ? [source('this node', (from) => readChainPage(catalog.recordStore, publisher, from, MAX_PAGE_LENGTH))] : []),
      ...followedUrls(config()).map((url) => source(new URL(url).origin, (from, signal) => lists.ofIndexer(url, publisher, from, signal))),
      source('the publisher', (from, signal) =>
        client.search(runner.record.worked.slice(0, 1), signal, (turn) => lists.ofPublisher(turn.endpoint, from, turn.signal))
      )
    ]
  }

  /** The first source that is not resting. */
  get ready(): Source | undefined {
    const now = this.runner.clock.now()
    return this.sources.find(({ restsUntil, closedUntil }) => restsUntil <= this.taken() && closedUntil <= now)
  }

  /** The CIDs below `from`. It gives none when the source fails. */
  async below(source: Source, from: string, signal: AbortSignal): Promise<string[]> {
    const { clock, publisher } = this.runner
    const { logger } = this.runner.deps
    const controller = new AbortController()
    const abort = (): void => controller.abort()
    const timer = clock.after(PAGE_TIMEOUT_MS, abort)
    signal.addEventListener('abort', abort)
    let cids: string[] = []
    try {
      const page = await source.read(from, controller.signal)
      if (!page) source.restsUntil = Infinity
      else if (page[0] === from) cids = page.slice(1, MAX_PAGE_LENGTH)
    } catch (error) {
      source.closedUntil = clock.now() + retryAfterOf(error)
      logger.debug({ publisher, source: source.name, error: messageOf(error) }, "a chain's list was not read")
    }
    timer.cancel()
    signal.removeEventListener('abort', abort)
    if (cids.length < SHORTEST_GOOD_PAGE) this.missed(source)
    else source.misses = 0
    return cids
  }

  /** The source's page was of no use. */
  missed(source: Source): void {
    this.rest(source, Math.min(FIRST_REST * 2 ** source.misses++, LONGEST_REST_FOR_MISS))
  }

  /** The source has named an advertisement that the chain does not have in that place. */
  erred(source: Source): void {
    const { publisher } = this.runner
    const { logger } = this.runner.deps
    logger[source.errors === 0 ? 'warn' : 'debug']({ publisher, source: source.name }, "a chain's list is wrong, and is set aside")
    this.rest(source, FIRST_REST * 2 ** source.errors++)
  }

  private rest(source: Source, advertisements: number): void {
    source.restsUntil = Math.max(source.restsUntil, this.taken() + advertisements)
  }
}
