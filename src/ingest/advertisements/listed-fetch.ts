/**
 * Fetches many advertisements of a chain at once, by a list of its CIDs. The list is only a hint. What holds:
 * - A block is handed out only when the walk asks for its CID, which the walk has from a link. Nothing else is counted or recorded.
 * - The walk never waits for a list, and a failure here fails nothing: the walk then fetches that advertisement itself.
 * - At a list's first error, at most one window of requests is lost, and its source rests.
 */
import { sharedController } from '../../util/shared-controller.js'
import type { VerifiedAdvertisement } from '../fetch/fetcher.js'
import type { Turn } from '../fetch/publisher-client.js'
import type { Runner } from '../sync/runner.js'
import { ListSources, type Source } from './list-sources.js'

/** A list may name any block of the publisher, such as a large chunk. The walk fetches the rare larger advertisement itself. */
const MAX_LISTED_BYTES = 64 * 1024
/** The next page is asked for when fewer CIDs than this are left. */
const FEW_LEFT = 192
/** While a page is on its way, the walk fetches only this many at a time, so that it can soon switch to the list. */
const BATCH_BESIDE_PAGE = 4

interface Listed {
  cid: string
  source: Source
  /** Set once it has been asked for. It never rejects. */
  fetched?: Promise<VerifiedAdvertisement | undefined>
}

export class ListedFetch {
  private readonly sources: ListSources
  private readonly stopping = new AbortController()
  private requests = sharedController()
  /** What the walk is expected to ask for, in that order. */
  private expected: Listed[] = []
  /** A page that has come. It lists what lies below `from`. */
  private page?: { from: string; cids: string[]; source: Source }
  private isPageComing = false

  /** `taken` counts the advertisements that the walk has fetched. */
  constructor(
    private readonly runner: Runner,
    isResync: boolean,
    taken: () => number
  ) {
    this.sources = new ListSources(runner, isResync, taken)
  }

  /** The longest batch that the walk should fetch itself before it calls `take` again. */
  get longestBatch(): number {
    return this.expected.length > 0 ? 1 : this.isPageComing || this.page ? BATCH_BESIDE_PAGE : Infinity
  }

  /** The walk's next advertisement, if the list has brought it. Nothing is fetched beyond `limit` advertisements, nor from `stopAt` on. */
  async take(cid: string, limit: number, stopAt: string[]): Promise<VerifiedAdvertisement | undefined> {
    this.align(cid)
    const { expected } = this
    if (expected.length < Math.min(FEW_LEFT, limit) && !expected.some((each) => stopAt.includes(each.cid)))
      this.askForPage(expected.at(-1)?.cid ?? cid)
    if (expected.length === 0) return undefined
    const count = Math.min(this.runner.client.openWindow(), limit, expected.length)
    for (let index = 0; index < count && !stopAt.includes(expected[index].cid); index++)
      expected[index].fetched ??= this.fetch(expected[index].cid)
    return this.unlessSlow(expected.shift()?.fetched)
  }

  /** The walk has gone on by other means than `take`, which is no fault of the list. */
  forget(): void {
    this.abandonRequests()
    this.expected = []
  }

  stop(): void {
    this.stopping.abort()
    this.requests.abort()
  }

  /** Leaves `expected` empty, or beginning with `cid`. */
  private align(cid: string): void {
    const [first] = this.expected
    if (first && first.cid !== cid) {
      this.sources.erred(first.source)
      this.forget()
    }
    const { page } = this
    if (!page) return
    this.page = undefined
    const listed = page.cids.map((each) => ({ cid: each, source: page.source }))
    if (this.expected.length > 0) return void this.expected.push(...listed)
    // The walk has gone on while the page was on its way.
    const all = [{ cid: page.from, source: page.source }, ...listed]
    const at = all.findIndex((each) => each.cid === cid)
    if (at < 0) this.sources.missed(page.source)
    else this.expected = all.slice(at)
  }

  private askForPage(from: string): void {
    const source = this.isPageComing ? undefined : this.sources.ready
    if (!source) return
    this.isPageComing = true
    void this.sources.below(source, from, this.stopping.signal).then((cids) => {
      this.isPageComing = false
      if (cids.length > 0) this.page = { from, cids, source }
    })
  }

  /** Only the best address is asked, and none is taken for proven by a block that the chain may not link to. */
  private async fetch(cid: string): Promise<VerifiedAdvertisement | undefined> {
    const { runner } = this
    const { client } = runner
    const { config, fetcher } = runner.deps
    // A request with a limit of its own would pass the mirrors by.
    const maxBytes = config().mirror.read.length > 0 ? undefined : MAX_LISTED_BYTES
    let result: VerifiedAdvertisement | undefined
    const ask = ({ endpoint, signal, responded }: Turn): Promise<void> =>
      fetcher.advertisements(endpoint, { from: cid, limit: 1, stopAt: [], maxBytes }, signal, ([first]) => {
        responded()
        result = first
      })
    await client.search(runner.record.worked.slice(0, 1), this.requests.signal, ask).catch(() => {})
    return result
  }

  /** Where the publisher has other addresses, the walk's own search tries those when the best one keeps it waiting. */
  private async unlessSlow(fetched: Listed['fetched']): Promise<VerifiedAdvertisement | undefined> {
    const { runner } = this
    const { client, clock } = runner
    const timer = runner.record.worked.length > 1 ? clock.after(client.patience, () => this.abandonRequests()) : undefined
    const result = await fetched
    timer?.cancel()
    return result
  }

  private abandonRequests(): void {
    this.requests.abort()
    if (!this.stopping.signal.aborted) this.requests = sharedController()
    for (const listed of this.expected) listed.fetched = undefined
  }
}
