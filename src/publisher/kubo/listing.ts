/** Compares Kubo's list of pins with the stored lists, round after round. */
import { idOf, indexIn, type PinId, type PinLists } from './pin-lists.js'
import type { KuboRpc, Pin } from './rpc.js'

/** So many new pins, and so many gone, are held in memory. Later rounds take the rest. */
const MOST_CHANGES = 50_000
/** Kubo leaves a pin out of its list while `ipfs pin add` checks it again, which takes longer for more blocks. */
const GRACE_MS = 1500
const GRACE_PER_PAGE_MS = 1000
const LONGEST_GRACE_MS = 10 * 60_000

export interface Listing {
  count: number
  /** The pins that have no whole list. */
  unwalked: Map<PinId, Pin>
  /** Whether `unwalked` has all of those. */
  isAll: boolean
  /** The pins that have a list, and that Kubo has left out. */
  absent: Set<PinId>
  /** Those of them that it has left out for long enough. */
  gone: Set<PinId>
}

export class PinListing {
  #absentSince = new Map<PinId, number>()

  constructor(
    private readonly rpc: KuboRpc,
    private readonly lists: PinLists
  ) {}

  /** Rejects unless Kubo's answer was whole. */
  async read(signal: AbortSignal): Promise<Listing> {
    const [start, whole] = [performance.now(), this.lists.whole()]
    const isListed = new Uint8Array(whole.length)
    const listing: Listing = { count: 0, unwalked: new Map(), isAll: true, absent: new Set(), gone: new Set() }
    const absentBefore = this.#absentSince
    // A failure ends an absence, as the pin may have been there meanwhile.
    this.#absentSince = new Map()
    await this.rpc.listPins((pin) => {
      listing.count++
      const id = idOf(pin)
      const index = indexIn(whole, id)
      if (index >= 0) isListed[index] = 1
      else if (listing.unwalked.size < MOST_CHANGES) listing.unwalked.set(id, pin)
      else listing.isAll = false
    }, signal)

    const absent = listing.isAll ? this.lists.partial().filter((id) => !listing.unwalked.has(id)) : []
    for (let at = -1; absent.length < MOST_CHANGES && (at = isListed.indexOf(0, at + 1)) >= 0;) absent.push(whole[at])
    const end = performance.now()
    for (const id of absent) {
      const since = absentBefore.get(id) ?? end
      this.#absentSince.set(id, since)
      listing.absent.add(id)
      if (start - since >= Math.min(GRACE_MS + this.lists.pageCount(id) * GRACE_PER_PAGE_MS, LONGEST_GRACE_MS)) listing.gone.add(id)
    }
    return listing
  }
}
