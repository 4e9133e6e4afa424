/** The publishers, searched, sorted and paged here, so that a browser gets one page of them however many there are. */
import type { PublisherStatus } from '../../status/types.js'

export const PAGE_SIZE = 50
const SHORTEST_AGE_MS = 500
/** A listing visits every publisher on the thread that answers lookups. It is kept this many times as long as that took. */
const AGE_PER_COST = 100

type Order = (a: PublisherStatus, b: PublisherStatus) => number

const byText = (a: string, b: string): number => (a < b ? -1 : Number(a > b))
const troubleOf = ({ error, overQuota, forked, gaps }: PublisherStatus): number =>
  error || overQuota ? 2 : forked || gaps.length > 0 ? 1 : 0

/** Each puts first what an operator looks for: the most trouble, the longest backlog, the latest contact. */
export const ORDERS = {
  trouble: (a, b) =>
    troubleOf(b) - troubleOf(a) || b.backlog.advertisements - a.backlog.advertisements || (b.lastContact ?? 0) - (a.lastContact ?? 0),
  publisher: (a, b) => byText(a.publisher, b.publisher),
  state: (a, b) => byText(b.state, a.state),
  backlog: (a, b) => b.backlog.advertisements - a.backlog.advertisements || b.backlog.walks - a.backlog.walks,
  contact: (a, b) => (b.lastContact ?? 0) - (a.lastContact ?? 0),
  retry: (a, b) => (a.nextRetry ?? Number.MAX_VALUE) - (b.nextRetry ?? Number.MAX_VALUE)
} satisfies Record<string, Order>

export interface ListQuery {
  /** Each word must occur in the publisher's ID, state, addresses or error. */
  search: string
  sort: keyof typeof ORDERS
  reverse: boolean
  /** From 1. One past the end is the last. */
  page: number
}

class Listing {
  readonly backlog: number
  private readonly sorted = new Map<string, PublisherStatus[]>()
  private readonly texts = new Map<PublisherStatus, string>()

  constructor(readonly statuses: PublisherStatus[]) {
    this.backlog = statuses.reduce((sum, { backlog }) => sum + backlog.advertisements, 0)
  }

  select({ search, sort, reverse, page }: ListQuery): { matches: number; page: number; statuses: PublisherStatus[] } {
    let sorted = this.sorted.get(sort)
    if (!sorted) this.sorted.set(sort, (sorted = this.statuses.toSorted(ORDERS[sort])))
    const words = search.toLowerCase().split(/\s+/).filter(Boolean).slice(0, 8)
    const matches = sorted.filter((status) => words.every((word) => this.textOf(status).includes(word)))
    if (reverse) matches.reverse()
    const shown = Math.max(Math.min(page, Math.ceil(matches.length / PAGE_SIZE)), 1)
    return { matches: matches.length, page: shown, statuses: matches.slice((shown - 1) * PAGE_SIZE, shown * PAGE_SIZE) }
  }

  private textOf(status: PublisherStatus): string {
    const { publisher, state, addresses, error } = status
    let text = this.texts.get(status)
    if (!text) this.texts.set(status, (text = [publisher, state, ...addresses, error?.code, error?.message].join(' ').toLowerCase()))
    return text
  }
}

/** Returns the function that gives a recent listing. */
export function publisherList(statuses: () => PublisherStatus[]): () => Listing {
  let latest: { listing: Listing; until: number } | undefined
  return () => {
    const start = performance.now()
    if (latest === undefined || start > latest.until) {
      const listing = new Listing(statuses())
      latest = { listing, until: start + Math.min(Math.max((performance.now() - start) * AGE_PER_COST, SHORTEST_AGE_MS), 5000) }
    }
    return latest.listing
  }
}
