/** Every multihash that is provided: in which context it lies, and when it was last provided. A known one adds nothing to the chain, under any codec. */
import { mkdir, readdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { codeOf, IpnidError } from '../../errors.js'
import type { Logger } from '../../log.js'
import { multihashLength } from '../../protocol/ipld/multihash.js'
import { discard } from '../../util/buffer-pool.js'
import { commit, putJson, readJson, writeFailure, type Database } from '../chain/database.js'
import { CAPACITY, ContextFile, stampOf, timeOf, VOID } from './context-file.js'
import { repairEntries, reportDamage } from './damage.js'
import { GroupSync } from './group-sync.js'
import { hashOf, LocationTable, newSeed } from './location-table.js'
import { CONTEXT_COUNT, contextFolder, contextPath, CONTEXTS, type ContextRecord } from './records.js'
import { addChecks } from './upgrade.js'

const MOST_CONTEXTS = 2 ** 32 / CAPACITY
/** Room for the longest digest that Kubo accepts, 128 bytes. A chunk of these stays under the specification's 4 MB. */
export const LONGEST_MULTIHASH = 140

/** Indexers drop an identity multihash, whose code is 0. */
export const isIndexable = (multihash: Uint8Array): boolean => multihash[0] !== 0 && multihash.length <= LONGEST_MULTIHASH

export interface LiveContext {
  readonly record: ContextRecord
  readonly file: ContextFile
  /** Its entries' locations are `slot * CAPACITY + index`. */
  readonly slot: number
  /** No entry was last provided before this running time. */
  oldest: number
  /** Its file no longer gives the chunks that were advertised. It takes no more entries, and is to be retired. */
  isDamaged?: boolean
}

export class ProvidedSet {
  /** How many contexts have been retired since the start. */
  retirements = 0
  readonly #slots: (LiveContext | undefined)[] = []
  /** By provider and width, the context that takes new entries. */
  readonly #filling = new Map<string, LiveContext>()
  readonly #unflushed = new Set<LiveContext>()
  readonly #seeds = new Map<string, number>()
  readonly #disk: GroupSync
  #table = new LocationTable()
  #contextCount: number
  #recorded: Promise<unknown> = Promise.resolve()
  #failure: IpnidError | undefined

  /** `now` gives the running time. A context takes new entries until it has `fill`. */
  constructor(
    private readonly db: Database,
    private readonly now: () => number,
    private readonly logger: Logger,
    private readonly fill = CAPACITY
  ) {
    this.#disk = new GroupSync(contextFolder(db))
    this.#contextCount = readJson<number>(db, CONTEXT_COUNT) ?? 0
  }

  /** Oldest first. */
  get contexts(): LiveContext[] {
    return this.#slots.filter((context) => context !== undefined).sort((a, b) => a.record.number - b.record.number)
  }

  get hasDamage(): boolean {
    return this.#slots.some((context) => context?.isDamaged)
  }

  /** Reads the files of `records`, which are oldest first, and deletes any other: it was removed, or never acknowledged. */
  async load(records: ContextRecord[]): Promise<void> {
    const folder = contextFolder(this.db)
    await mkdir(folder, { recursive: true })
    const recorded = new Set(records.map(({ number }) => String(number)))
    for (const name of await readdir(folder)) if (/^\d+$/.test(name) && !recorded.has(name)) await rm(join(folder, name))

    await addChecks(this.db, records, this.now)
    const contexts = records.filter(({ successors }) => !successors).map((record) => this.#open(record))
    this.#table = new LocationTable(contexts.reduce((sum, { file }) => sum + file.count, 0))
    for (const context of contexts) {
      await this.check(context)
      this.#index(context)
      const { record, file } = context
      if (file.count > record.advertised) this.#disk.noteWrite(file)
      this.#filling.set(`${record.provider}/${record.width}`, context)
      await nextTurn()
    }
  }

  /** Repairs a context's file if it needs that, or else marks the context as damaged. */
  async check({ record, isDamaged }: LiveContext): Promise<void> {
    if (isDamaged) return
    const state = await repairEntries(this.db, record).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error
    })
    if (state !== 'whole') this.noteDamage(record.number, state === 'repaired')
  }

  noteDamage(number: number, isRepaired: boolean): void {
    const context = this.#slots.find((each) => each?.record.number === number)
    if (!context || context.isDamaged) return
    context.isDamaged = !isRepaired
    reportDamage(this.db, this.logger, number, isRepaired)
  }

  countOf(provider: string): number {
    return this.#slots.reduce((sum, context) => sum + (context?.record.provider === provider ? context.file.count : 0), 0)
  }

  /**
   * Adds what is new and renews the rest. Resolves to the number of renewals, once the new are synced.
   * Renewals touch many files and are not synced, so a power cut counts as one missed reprovide.
   */
  async provide(provider: string, multihashes: Uint8Array[], now: number): Promise<number> {
    const before = this.countOf(provider)
    const [seed, stamp] = [this.#seedOf(provider), stampOf(now)]
    this.#writing(() => {
      for (const multihash of multihashes) {
        const hash = hashOf(seed, multihash)
        const location = this.#table.find(hash, (each) => this.#holds(each, provider, multihash))
        if (location < 0) this.#append(hash, provider, multihash, stamp)
        else this.#contextAt(location).file.setStamp(location % CAPACITY, stamp)
      }
    })
    const added = this.countOf(provider) - before
    await this.settled()
    return multihashes.length - added
  }

  /** Renews those that it has, and adds none. */
  renew(provider: string, multihashes: Uint8Array[], now: number): void {
    this.#writing(() => {
      for (const multihash of multihashes) {
        const entry = this.locate(provider, multihash)
        entry?.context.file.setStamp(entry.index, stampOf(now))
      }
    })
  }

  locate(provider: string, multihash: Uint8Array): { context: LiveContext; index: number } | undefined {
    const location = this.#table.find(hashOf(this.#seedOf(provider), multihash), (each) => this.#holds(each, provider, multihash))
    return location < 0 ? undefined : { context: this.#contextAt(location), index: location % CAPACITY }
  }

  /** Resolves once every entry is synced. */
  async settled(): Promise<void> {
    await Promise.all([this.#recorded, this.#disk.synced().catch((cause: unknown) => this.#fail(cause))])
    if (this.#failure) throw this.#failure
  }

  /** Whether some entry was last provided before `cutoff`, or no longer counts. */
  hasExpired(context: LiveContext, cutoff: number): boolean {
    if (context.oldest > cutoff) return false
    const stamps = context.file.stamps()
    context.oldest = Infinity
    for (let at = 0; at < stamps.length; at += 4) context.oldest = Math.min(context.oldest, timeOf(stamps.readUInt32LE(at)))
    discard([stamps.buffer])
    return context.oldest < cutoff || context.oldest === timeOf(VOID)
  }

  /**
   * Closes a context, and moves the entries provided since `cutoff` to a newer one, except those with a 1 in `unpinned`.
   * Returns how many moved and how many expired.
   */
  retire(context: LiveContext, cutoff: number, unpinned?: Uint8Array): { moved: number; expired: number } {
    const { record, file, slot } = context
    const { provider, width } = record
    const seed = this.#seedOf(provider)
    const counts = { moved: 0, expired: 0 }
    this.#writing(() => {
      const [entries, stamps] = [file.entries(), file.stamps()]
      if (this.#filling.get(`${provider}/${width}`) === context) this.#filling.delete(`${provider}/${width}`)
      for (let index = 0; index < file.count; index++) {
        const [multihash, stamp] = [entries.subarray(index * width, (index + 1) * width), stamps.readUInt32LE(index * 4)]
        if (stamp === VOID || multihashLength(multihash, 0) !== width) continue
        const hash = hashOf(seed, multihash)
        this.#table.delete(hash, slot * CAPACITY + index)
        const isLive = timeOf(stamp) >= cutoff && !unpinned?.[index]
        if (isLive) this.#append(hash, provider, multihash, stamp)
        counts[isLive ? 'moved' : 'expired']++
      }
    })
    if (context.isDamaged) record.damagedAt = this.now()
    this.#slots[slot] = undefined
    this.retirements++
    // A sync may be using the file.
    void this.#disk
      .synced()
      .finally(() => file.close())
      .catch(() => {})
    return counts
  }

  close(): void {
    this.#failure ??= new IpnidError('ERR_STOPPED', 'the publisher has been stopped')
    for (const context of this.#slots.splice(0)) context?.file.close()
  }

  #writing(change: () => void): void {
    if (this.#failure) throw this.#failure
    try {
      change()
      for (const { file } of this.#unflushed) {
        file.flush()
        this.#disk.noteWrite(file)
      }
      this.#unflushed.clear()
    } catch (cause) {
      this.#fail(cause)
    }
  }

  /** The table may now name entries that no file has, so nothing more is accepted. */
  #fail(cause: unknown): never {
    throw (this.#failure ??= writeFailure(cause))
  }

  /** Puts a context's entries into the table. A multihash is in two contexts when a crash cut `retire` short. The older is the advertised one, so that one is kept. */
  #index({ record: { number, provider, width }, file, slot }: LiveContext): void {
    const seed = this.#seedOf(provider)
    const [entries, stamps] = [file.entries(), file.stamps()]
    let start = 0
    const isDuplicate = (location: number): boolean => this.#holds(location, provider, entries.subarray(start, start + width))
    for (let index = 0; index < file.count; index++, start += width) {
      const stamp = stamps.readUInt32LE(index * 4)
      if (multihashLength(entries, start) !== width) {
        this.noteDamage(number, false)
        continue
      }
      const hash = hashOf(seed, entries, start, start + width)
      const duplicate = this.#table.find(hash, isDuplicate)
      if (duplicate < 0) {
        this.#table.add(hash, slot * CAPACITY + index)
        // Only a duplicate is made void, so this stamp was lost.
        if (stamp === VOID) file.setStamp(index, stampOf(this.now()))
      } else {
        const older = this.#contextAt(duplicate).file
        older.setStamp(duplicate % CAPACITY, Math.max(stamp, older.stamp(duplicate % CAPACITY)))
        file.setStamp(index, VOID)
      }
    }
    discard([entries.buffer, stamps.buffer])
  }

  #holds(location: number, provider: string, multihash: Uint8Array): boolean {
    // The table may name a retired context: an entry that was damaged on disk has another hash, so `retire` could not delete it.
    const context = this.#slots[Math.floor(location / CAPACITY)]
    return context?.record.provider === provider && context.file.holds(location % CAPACITY, multihash)
  }

  #contextAt(location: number): LiveContext {
    return this.#slots[Math.floor(location / CAPACITY)]!
  }

  #append(hash: number, provider: string, multihash: Uint8Array, stamp: number): void {
    const context = this.#withRoom(provider, multihash.length)
    this.#table.add(hash, context.slot * CAPACITY + context.file.append(multihash, stamp))
    context.oldest = Math.min(context.oldest, timeOf(stamp))
  }

  #withRoom(provider: string, width: number): LiveContext {
    for (const context of this.#unflushed) {
      if (context.record.width === width && context.record.provider === provider && context.file.count < this.fill) return context
    }
    let context = this.#filling.get(`${provider}/${width}`)
    if (!context || context.file.count >= this.fill || context.isDamaged) {
      const record: ContextRecord = { number: ++this.#contextCount, provider, width, advertised: 0, hasChecks: true }
      this.#filling.set(`${provider}/${width}`, (context = this.#open(record)))
      this.#disk.noteNewFile()
      this.#recorded = commit(this.db, (batch) => {
        putJson(batch, CONTEXT_COUNT, record.number)
        putJson(batch, CONTEXTS + record.number, record)
      })
      // Whoever next awaits `#recorded` hears of a failure.
      this.#recorded.catch(() => {})
    }
    this.#unflushed.add(context)
    return context
  }

  #open(record: ContextRecord): LiveContext {
    const free = this.#slots.indexOf(undefined)
    const slot = free < 0 ? this.#slots.length : free
    if (slot === MOST_CONTEXTS) throw new Error(`there are ${MOST_CONTEXTS} contexts already`)
    return (this.#slots[slot] = {
      record,
      file: new ContextFile(contextPath(this.db, record.number), record.width, this.now),
      slot,
      oldest: -Infinity
    })
  }

  #seedOf(provider: string): number {
    let seed = this.#seeds.get(provider)
    if (seed === undefined) this.#seeds.set(provider, (seed = newSeed()))
    return seed
  }
}
