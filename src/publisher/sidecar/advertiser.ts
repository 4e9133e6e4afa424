/** Writes the chain's side of the sidecar: new entries, changed addresses and removals. Calls of `advertise` must not overlap. */
import { rm } from 'node:fs/promises'
import { metadataBytes } from '../arguments.js'
import type { Fields, Update } from '../chain/chain.js'
import { keyOf, putJson } from '../chain/database.js'
import type { RoutingEvent } from '../types.js'
import { recordChunks } from './chunks.js'
import type { LiveContext } from './provided-set.js'
import { contextPath, CONTEXTS, PROVIDERS, type ContextRecord } from './records.js'
import type { SidecarParts } from './sidecar.js'

const BITSWAP = metadataBytes('transport-bitswap')

const contextIdOf = ({ number }: ContextRecord): Buffer => Buffer.from(`provided-${number}`)

export class Advertiser {
  constructor(private readonly parts: SidecarParts) {}

  get hasWork(): boolean {
    return this.#waiting().length > 0 || this.parts.book.moved().length > 0
  }

  /**
   * Advertises all that waits. `retired` is a context whose live entries have just moved: it gets its `successors`
   * in the same write as their advertisements. Resolves to the new advertisements.
   */
  async advertise(retired?: { record: ContextRecord; moved: number }): Promise<string[]> {
    const { db, chain, set, book, emit } = this.parts
    const waiting = this.#waiting().map((context) => ({ ...context, end: context.file.count, crc: 0 }))
    await set.settled()

    const events: Extract<RoutingEvent, { event: 'advertised' }>[] = []
    const successors = await chain.update(async (update) => {
      for (const context of waiting) {
        const { record, end } = context
        const { entries, crc } = await recordChunks(db, update.batch, record, end)
        context.crc = crc
        const advertisement = await this.#append(update, record.provider, { contextId: contextIdOf(record), metadata: BITSWAP, entries })
        putJson(update.batch, CONTEXTS + record.number, { ...record, advertised: end, crc })
        events.push({ event: 'advertised', provider: record.provider, entries: end - record.advertised, advertisement })
      }
      const ofRetired = retired?.moved ? events.filter(({ provider }) => provider === retired.record.provider) : []
      for (const provider of book.moved())
        events.push({ event: 'advertised', provider, entries: 0, advertisement: await this.#append(update, provider, {}) })
      const cids = ofRetired.map(({ advertisement }) => advertisement)
      if (retired) putJson(update.batch, CONTEXTS + retired.record.number, { ...retired.record, successors: cids })
      return cids
    })
    for (const { record, end, crc } of waiting) Object.assign(record, { advertised: end, crc })
    if (retired) retired.record.successors = successors
    events.forEach(emit)
    return events.map(({ advertisement }) => advertisement)
  }

  /** Removes a retired context from the chain, and its entries from the disk. */
  async remove(record: ContextRecord): Promise<void> {
    const { db, chain, emit } = this.parts
    const advertisement = await chain.update(async (update) => {
      update.batch.del(keyOf(CONTEXTS + record.number))
      return record.advertised > 0 && this.#append(update, record.provider, { contextId: contextIdOf(record), isRm: true })
    })
    await rm(contextPath(db, record.number), { force: true })
    if (advertisement) emit({ event: 'withdrawn', provider: record.provider, advertisement })
  }

  #waiting(): LiveContext[] {
    return this.parts.set.contexts.filter(({ record, file, isDamaged }) => !isDamaged && file.count > record.advertised)
  }

  /** A removal leaves an indexer's addresses as they are, so it does not count as having advertised them. */
  async #append(update: Update, provider: string, fields: Fields): Promise<string> {
    const { book } = this.parts
    const addresses = book.addressesOf(provider)
    const advertisement = await update.appendFor(provider, { ...fields, addresses })
    if (!fields.isRm) putJson(update.batch, PROVIDERS + provider, book.advertised(provider, addresses))
    return advertisement
  }
}
