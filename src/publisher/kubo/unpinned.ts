/** Finds the published blocks that no pin holds, from the stored lists alone. */
import { setImmediate as nextTurn } from 'node:timers/promises'
import { hashOf, newSeed } from '../sidecar/location-table.js'
import type { LiveContext, ProvidedSet } from '../sidecar/provided-set.js'
import { multihashesIn, PAGE_ENTRIES, type PinId, type PinLists } from './pin-lists.js'

/** Of the 28 bits of `hashOf`, so many choose a place in the filter. */
const FILTER_BITS = 20

export interface Search {
  provider: string
  /** The pins that Kubo no longer has. */
  gone: Set<PinId>
  /** Contexts that are to keep only what `provider` pins. */
  doubted: LiveContext[]
  /** Given what a pin holds and the set lacks. Looking for that costs a read for each pinned block, and `doubted` needs it. */
  onMissing?: (multihashes: Uint8Array[], pin: PinId) => Promise<void>
}

/** For each context that has such blocks, a 1 at each one's index. No context may be retired, and no list written, meanwhile. */
export async function findUnpinned(
  set: ProvidedSet,
  lists: PinLists,
  { provider, gone, doubted, onMissing }: Search,
  signal: AbortSignal
): Promise<Map<LiveContext, Uint8Array>> {
  const marks = new Map(doubted.map((context) => [context, new Uint8Array(context.file.count).fill(1)]))
  // Most blocks of the remaining pins are in no pin that has gone, which the filter tells without a read.
  const [filter, seed] = [new Uint8Array(2 ** FILTER_BITS), newSeed()]
  const placeOf = (multihash: Uint8Array): number => hashOf(seed, multihash) >>> (28 - FILTER_BITS)
  let sinceTurn = 0
  for (const id of gone) {
    for (const page of lists.pagesOf(id)) {
      for (const multihash of multihashesIn(page)) {
        sinceTurn++
        const entry = set.locate(provider, multihash)
        if (!entry) continue
        filter[placeOf(multihash)] = 1
        if (!marks.has(entry.context)) marks.set(entry.context, new Uint8Array(entry.context.file.count))
        marks.get(entry.context)![entry.index] = 1
      }
      if (sinceTurn < PAGE_ENTRIES) continue
      sinceTurn = 0
      await nextTurn(undefined, { signal })
    }
  }

  for await (const [id, page] of lists.pages()) {
    signal.throwIfAborted()
    if (gone.has(id)) continue
    const missing: Uint8Array[] = []
    for (const multihash of multihashesIn(page)) {
      if (!onMissing && filter[placeOf(multihash)] === 0) continue
      const entry = set.locate(provider, multihash)
      if (entry) marks.get(entry.context)?.fill(0, entry.index, entry.index + 1)
      else missing.push(multihash)
    }
    if (missing.length > 0) await onMissing?.(missing, id)
  }
  return new Map([...marks].filter(([, indexes]) => indexes.includes(1)))
}
