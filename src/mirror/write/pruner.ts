/**
 * Deletes the entries of removed contexts from the mirror, once their removal is `mirror.keepRemoved` old. Each file keeps its
 * advertisement, so the chain stays whole. Only a removal in the chain counts: a block, silence or a fork may be undone.
 */
import { historyOf } from '../../catalog/chain/history.js'
import { outranks, type Position } from '../../catalog/chain/position.js'
import { contextOf } from '../../catalog/contexts/numbers.js'
import { type AdRecord, keys } from '../../catalog/records/records.js'
import { parseLink } from '../../protocol/ipld/link.js'
import { unlessAborted } from '../../util/unless-aborted.js'
import { startOf } from '../car/read.js'
import { writeCar } from '../car/write.js'
import { carName } from '../names.js'
import type { Cursor } from './progress.js'
import type { Writer } from './writer.js'

/** A pass reads all of a chain's records, so a chain gets only this many in one `mirror.keepRemoved`. */
const PASSES = 7

const contextKey = (ad: AdRecord): string => `${ad.claim} ${contextOf(ad)}`

export class Pruner {
  /** Files since the start. */
  pruned = 0

  constructor(private readonly writer: Writer) {}

  /** Call it only when the mirror has all of the chain, as an importer must find the removals. Rejects when the mirror fails. */
  async prune(publisher: string, cursor: Cursor): Promise<void> {
    const { catalog, config } = this.writer.deps
    const { keepRemoved } = config().mirror
    const head = catalog.resident.chains.get(publisher)?.head
    const until = Date.now() - keepRemoved
    const since = cursor.pruned?.until ?? -Infinity
    if (until - since < keepRemoved / PASSES || cursor.pruned?.head === head || !this.isSettled(publisher)) return

    /** For each context, its highest removal that has come due since the last pass. */
    const due = new Map<string, Position>()
    let hasYounger = false
    for await (const [, ad] of this.recordsOf(publisher)) {
      if (!ad.statement?.isRm || ad.time <= since) continue
      if (ad.time > until) hasYounger = true
      else if (outranks(ad.position, due.get(contextKey(ad)))) due.set(contextKey(ad), ad.position)
    }
    for await (const [cid, ad] of due.size > 0 ? this.recordsOf(publisher) : []) {
      const removal = ad.statement?.entries && due.get(contextKey(ad))
      if (!removal || !outranks(removal, ad.position)) continue
      if (!this.isSettled(publisher)) return
      if (await this.isRemovedEverywhere(cid)) for (const isCompressed of [true, false]) await this.dropEntries(cid, isCompressed)
    }
    cursor.pruned = { until, head: hasYounger ? undefined : head }
  }

  /** Whether the chain's removals are final. Anyone may have made up one that no signed head covers, as its ContextID is not signed. */
  private isSettled(publisher: string): boolean {
    const chain = this.writer.deps.catalog.resident.chains.get(publisher)
    return chain !== undefined && !chain.hearsay && chain.forked === undefined && !chain.reading && !chain.deferred
  }

  private async *recordsOf(publisher: string): AsyncIterable<[cid: string, ad: AdRecord]> {
    const { recordStore, resident } = this.writer.deps.catalog
    for await (const [, cid] of historyOf(recordStore, publisher, this.writer.signal)) {
      const ad = await recordStore.get(keys.ad(cid, publisher))
      if (ad && ad.position[0] >= (resident.chains.get(publisher)?.floor ?? 0)) yield [cid, ad]
    }
  }

  /** Publishers that serve the same advertisement share its file. */
  private async isRemovedEverywhere(cid: string): Promise<boolean> {
    const { recordStore } = this.writer.deps.catalog
    for await (const [publisher, ad] of recordStore.rows(keys.ad(cid, ''))) {
      if (ad.claim === undefined) continue
      const context = await recordStore.get(keys.context(contextOf(ad), ad.claim))
      if (outranks(ad.position, context?.removal) || !this.isSettled(publisher)) return false
    }
    return true
  }

  /** Leaves a file as it is if that is absent or damaged, or has no entries. */
  private async dropEntries(advertisement: string, isCompressed: boolean): Promise<void> {
    const { signal } = this.writer
    const { config, store } = this.writer.deps
    const [cid, name] = [parseLink(advertisement), carName(advertisement, isCompressed)]
    if (!(await store.stat(name, signal))) return
    const reading = store.get(name, signal).then((file) => file && startOf(file, config().limits.blockSize))
    const { roots = [], first } = (await unlessAborted(reading, signal)) ?? {}
    if (roots.length < 2 || !first?.cid.equals(cid)) return
    await store.put(name, writeCar([cid], [first], isCompressed), signal)
    this.pruned++
  }
}
