/** The publishers, searched, sorted and paged here, so that a browser gets one page of them however many there are. */
import { shownStatus } from '../../find/shown-status.js'
import type { Scope } from '../../scope.js'
import type { Diagnosis, PublisherStatus, Refusal } from '../../status/types.js'
import { Slices } from '../../util/slices.js'
import { causeOf } from './cause.js'

export const PAGE_SIZE = 50
const SHORTEST_AGE_MS = 500
/** A listing visits every publisher on the thread that answers lookups. So it is reused for this many times as long as it took to make. */
const AGE_PER_COST = 100

/** A publisher's status as its row shows it. */
interface Row extends Omit<PublisherStatus, 'state'> {
  state: PublisherStatus['state'] | Refusal['kind']
  /** A line for each kind of trouble. */
  problems: string[]
}

function rowOf(status: PublisherStatus, refusal: Refusal | undefined): Row {
  const { head, error, gaps, forked, overQuota, skipped } = status
  const skippedHead = refusal ? undefined : skipped.find(({ cid }) => cid === head)
  const problems = [
    refusal && (refusal.kind === 'blocked' ? "This indexer's policy blocks it." : `Its advertisements are refused: ${refusal.message}`),
    error && causeOf(error),
    skippedHead && `Its newest advertisement was skipped: ${skippedHead.reason}`,
    gaps.length > 0 && 'Its chain has a gap.',
    forked && 'Its chain has forked.',
    overQuota && 'It is over its quota.'
  ]
  return { ...status, state: refusal?.kind ?? status.state, problems: problems.filter((line) => typeof line === 'string') }
}

type Order = (a: Row, b: Row) => number

const byText = (a: string, b: string): number => (a < b ? -1 : Number(a > b))
const troubleOf = ({ state, error, overQuota, problems }: Row): number =>
  error || overQuota || state === 'blocked' || state === 'refused' ? 2 : Math.min(problems.length, 1)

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
  /** Each word must occur in the publisher's ID, state, addresses, problems or error. */
  search: string
  sort: keyof typeof ORDERS
  reverse: boolean
  /** From 1. One past the end is the last. */
  page: number
}

class Listing {
  readonly rows: Row[] = []
  backlog = 0
  private readonly sorted = new Map<string, Row[]>()
  private readonly texts = new Map<Row, string>()

  /** It holds only what a client in `scope` is shown, so that a search gives away no more than a page. */
  static async of(statuses: Iterable<PublisherStatus>, diagnosis: Diagnosis, scope: Scope): Promise<Listing> {
    const listing = new Listing()
    const slices = new Slices()
    for (const status of statuses) {
      listing.rows.push(rowOf(shownStatus(status, scope), diagnosis.refusal(status.publisher)))
      listing.backlog += status.backlog.advertisements
      if (slices.isOver) await slices.next()
    }
    return listing
  }

  async select({ search, sort, reverse, page }: ListQuery): Promise<{ matches: number; page: number; rows: Row[] }> {
    let sorted = this.sorted.get(sort)
    if (!sorted) this.sorted.set(sort, (sorted = this.rows.toSorted(ORDERS[sort])))
    const words = search.toLowerCase().split(/\s+/).filter(Boolean).slice(0, 8)
    const matches: Row[] = []
    await Slices.each(sorted, (row) => words.every((word) => this.textOf(row).includes(word)) && matches.push(row))
    if (reverse) matches.reverse()
    const shown = Math.max(Math.min(page, Math.ceil(matches.length / PAGE_SIZE)), 1)
    return { matches: matches.length, page: shown, rows: matches.slice((shown - 1) * PAGE_SIZE, shown * PAGE_SIZE) }
  }

  private textOf(row: Row): string {
    const { publisher, state, addresses, problems, error } = row
    let text = this.texts.get(row)
    if (!text)
      this.texts.set(row, (text = [publisher, state, ...addresses, ...problems, error?.code, error?.message].join(' ').toLowerCase()))
    return text
  }
}

/** Returns the function that gives a recent listing for a client. Those who ask while one is being made share it. */
export function publisherList(statuses: () => Iterable<PublisherStatus>, diagnosis: Diagnosis): (scope: Scope) => Promise<Listing> {
  const latest = new Map<Scope, { listing: Promise<Listing>; until: number }>()
  return async (scope) => {
    const start = performance.now()
    const held = latest.get(scope)
    if (held && start <= held.until) return held.listing
    const made = { listing: Listing.of(statuses(), diagnosis, scope), until: Infinity }
    latest.set(scope, made)
    return made.listing.finally(() => {
      made.until = start + Math.min(Math.max((performance.now() - start) * AGE_PER_COST, SHORTEST_AGE_MS), 5000)
    })
  }
}
