import { BloomFilter } from '../../../util/bloom-filter.js'
import { type DeadNumbers, listItem, listNumber, type SharedLists, type StoredList, type Supersessions } from '../../store.js'
import type { RecordDatabase } from '../records/database.js'
import { addSharer, MOST_SHARERS, newSharers } from './sharers.js'

/** `!list <entries CID>` has the number and the count of its postings, and `!sharer <number>` the number whose postings it shares. */
const [LIST, SHARER] = ['!list ', '!sharer ']
/** Sharing costs a publisher no bandwidth, so one fetch buys no more records in an answer than this. */
const SHARERS_A_LIST = 32
const ROWS_A_STEP = 1000

const endOf = (prefix: string): string => `${prefix.trim()}!`

export class LevelSharedLists implements SharedLists {
  readonly table = newSharers()
  private added = 0
  private readonly sharers = new Map<number, Set<number>>()
  private readonly originals = new Map<number, number>()
  /** The numbers that `share` is asking about. No merge may drop their postings meanwhile. */
  private readonly pinned: number[] = []
  /** Spares most advertisements a read, once it has every stored list. */
  private readonly known = new BloomFilter()
  private knowsAll = false
  private isLearning = false

  constructor(private readonly database: RecordDatabase) {}

  async load(): Promise<void> {
    for await (const [key, original] of this.database.rows(SHARER, endOf(SHARER)))
      this.add(Number(original.toString()), listNumber(key.slice(SHARER.length)))
  }

  async find(entries: string): Promise<StoredList | undefined> {
    if (!this.isLearning) this.learnAll().catch(() => (this.isLearning = false))
    const row = this.knowsAll && !this.known.mayHave(entries) ? undefined : await this.database.read(LIST + entries)
    return row === undefined ? undefined : (JSON.parse(row) as StoredList)
  }

  note(entries: string, list: StoredList): Promise<void> {
    this.known.add(entries)
    return this.database.write([[LIST + entries, JSON.stringify(list)]])
  }

  async share(original: number, number: number, isWhole: (sharers: number[]) => Promise<boolean>): Promise<boolean> {
    this.pinned.push(original)
    try {
      if (!(await isWhole(this.sharersOf(original)))) return false
      // A crash may have kept the share, and lost the record that called it indexed.
      if (this.originals.has(number)) return this.originals.get(number) === original
      if (this.added >= MOST_SHARERS || this.sharersOf(original).length >= SHARERS_A_LIST) return false
      this.add(original, number)
      this.database.stage([SHARER + listItem(number), String(original)])
      return true
    } finally {
      this.pinned.splice(this.pinned.indexOf(original), 1)
    }
  }

  originalOf(number: number): number {
    return this.originals.get(number) ?? number
  }

  sharersOf(original: number): number[] {
    return [...(this.sharers.get(original) ?? [])]
  }

  /** After a loss of records, what is in memory may be all that is left. */
  writeAgain(): Promise<void> {
    return this.database.write([...this.originals].map(([number, original]) => [SHARER + listItem(number), String(original)]))
  }

  /** A number's postings are dead only once all its sharers are. */
  deadWithSharers(deadOf: DeadNumbers): DeadNumbers {
    return async (numbers) => {
      const dead = await deadOf(numbers)
      const sharers = [...dead].flatMap((number) => this.sharersOf(number))
      for (const number of sharers.length > 0 ? await deadOf(sharers) : []) this.forget(number)
      for (const number of dead) if (this.isHeld(number)) dead.delete(number)
      return dead
    }
  }

  /**
   * Postings that others share are dropped for no newer advertisement of the original's context. Nor is a sharer ranked, as what
   * a merge keeps under its number, such as aliases, says nothing of its count.
   */
  unshared(supersessions: Supersessions): Supersessions {
    return async (numbers) => {
      const ranks = await supersessions(numbers)
      for (const number of ranks.keys()) if (this.isHeld(number) || this.originals.has(number)) ranks.delete(number)
      return ranks
    }
  }

  private isHeld(original: number): boolean {
    return this.sharers.has(original) || this.pinned.includes(original)
  }

  private add(original: number, number: number): void {
    addSharer(this.table, this.added++, original, number)
    this.sharers.set(original, (this.sharers.get(original) ?? new Set<number>()).add(number))
    this.originals.set(number, original)
  }

  private forget(number: number): void {
    const original = this.originalOf(number)
    this.originals.delete(number)
    this.sharers.get(original)?.delete(number)
    if (this.sharers.get(original)?.size === 0) this.sharers.delete(original)
    this.database.stage([SHARER + listItem(number), undefined])
  }

  private async learnAll(): Promise<void> {
    this.isLearning = true
    for (let from = LIST; !this.knowsAll;) {
      const rows = await this.database.range(from, endOf(LIST), ROWS_A_STEP)
      for (const [key] of rows) this.known.add(key.slice(LIST.length))
      this.knowsAll = rows.length < ROWS_A_STEP
      from = `${rows.at(-1)?.[0]}\0`
    }
  }
}
