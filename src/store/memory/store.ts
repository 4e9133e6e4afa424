import { view } from '../../protocol/bytes.js'
import { eachMultihash, type MultihashBatch, packMultihashes } from '../../protocol/ipld/multihash.js'
import { aliasDigest, aliasOriginal, isAlias } from '../alias.js'
import {
  type Change,
  type DeadNumbers,
  distinct,
  type NumberedBatch,
  type Postings,
  type Records,
  type Store,
  type Supersessions,
  type Table
} from '../store.js'

const textOf = (bytes: Uint8Array): string => view(bytes).toString('latin1')
const bytesOf = (text: string): Uint8Array => Buffer.from(text, 'latin1')

function entryOf<K, V>(map: Map<K, V>, key: K, make: () => V): V {
  if (!map.has(key)) map.set(key, make())
  return map.get(key) as V
}

class MemoryRecords implements Records {
  readonly form = 'packed'
  private readonly groups = new Map<string, Map<string, string>>()
  private nextNumber = 1

  async get(table: Table, group: string, item: string): Promise<string | undefined> {
    return this.groups.get(`${table} ${group}`)?.get(item)
  }

  async scan(table: Table, group: string, from: string, limit: number): Promise<[string, string][]> {
    const rows = [...(this.groups.get(`${table} ${group}`) ?? [])].filter(([item]) => item >= from)
    return rows.sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, limit)
  }

  async write(changes: Change[]): Promise<void> {
    for (const { table, group, item, value } of changes) {
      const items = entryOf(this.groups, `${table} ${group}`, () => new Map<string, string>())
      if (value === undefined) items.delete(item)
      else items.set(item, value)
      if (items.size === 0) this.groups.delete(`${table} ${group}`)
    }
  }

  async reserve(count: number): Promise<number> {
    this.nextNumber += count
    return this.nextNumber - count
  }

  async *dump(): AsyncIterable<Change> {
    for (const [key, items] of this.groups) {
      const [table, group] = key.split(' ') as [Table, string]
      for (const [item, value] of items) yield { table, group, item, value }
    }
  }
}

class MemoryPostings implements Postings {
  count = 0
  bytes = 0
  private readonly numbers = new Map<string, Set<number>>()
  private readonly aliases = new Map<string, Set<string>>()
  private dead?: DeadNumbers
  private supersessions?: Supersessions
  private garbage = 0

  async add(number: number, batch: MultihashBatch): Promise<void> {
    for (const multihash of eachMultihash(batch)) {
      const key = textOf(multihash)
      const numbers = entryOf(this.numbers, key, () => new Set<number>())
      if (!numbers.has(number)) this.account(key, 1)
      numbers.add(number)
      if (isAlias(multihash)) entryOf(this.aliases, textOf(aliasDigest(multihash)), () => new Set<string>()).add(key)
    }
  }

  async settle(): Promise<void> {}

  async get(multihash: Uint8Array): Promise<number[]> {
    return distinct([...(this.numbers.get(textOf(multihash)) ?? [])])
  }

  async aliased(digest: Uint8Array): Promise<Uint8Array[]> {
    return [...(this.aliases.get(textOf(digest)) ?? [])].map((alias) => aliasOriginal(bytesOf(alias)))
  }

  async *all(): AsyncIterable<NumberedBatch> {
    for (const [key, numbers] of this.numbers) {
      for (const number of numbers) yield { number, multihashes: packMultihashes([bytesOf(key)]) }
    }
  }

  collectWith(dead: DeadNumbers, supersessions?: Supersessions): void {
    this.supersessions = supersessions
    this.dead = dead
  }

  died(count: number): void {
    this.garbage += count
    // A collection that fails leaves the postings for the next one.
    if (this.garbage * 4 > this.count) this.compact().catch(() => {})
  }

  async compact(): Promise<Map<number, number>> {
    this.garbage = 0
    const all = new Set([...this.numbers.values()].flatMap((numbers) => [...numbers]))
    const dead = await this.dead?.(all)
    const ranks = await this.supersessions?.([...all].filter((number) => !dead?.has(number)))
    const isSuperseded = (number: number, among: Set<number>): boolean => {
      const own = ranks?.get(number)
      return (
        own !== undefined &&
        [...among].map((each) => ranks?.get(each)).some((other) => other?.context === own.context && other.rank > own.rank)
      )
    }
    const kept = new Map(Array.from(ranks?.keys() ?? [], (number) => [number, 0]))
    for (const [key, numbers] of this.numbers) {
      for (const number of numbers) {
        if ((dead?.has(number) || isSuperseded(number, numbers)) && numbers.delete(number)) this.account(key, -1)
        else if (kept.has(number) && !isAlias(bytesOf(key))) kept.set(number, (kept.get(number) as number) + 1)
      }
      if (numbers.size > 0) continue
      this.numbers.delete(key)
      const digest = textOf(aliasDigest(bytesOf(key)))
      const aliases = this.aliases.get(digest)
      if (aliases?.delete(key) && aliases.size === 0) this.aliases.delete(digest)
    }
    return kept
  }

  private account(key: string, change: number): void {
    this.count += change
    this.bytes += change * key.length
  }
}

/** The plain version of the contract, for tests and small embedded indexes. Nothing outlasts the process. */
export function createMemoryStore(): Store {
  const postings = new MemoryPostings()
  return {
    records: new MemoryRecords(),
    postings,
    fault: () => undefined,
    stats: async () => ({ bytes: postings.bytes, postings: postings.count, runs: 0, merging: false, bytesWritten: 0 }),
    close: async () => {}
  }
}
