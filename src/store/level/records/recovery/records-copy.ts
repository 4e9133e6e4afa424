/**
 * The file `SPARE`: a second copy, at most a minute old, of the few rows that cannot be fetched again or that many others depend on.
 * After a clean stop it also says where the log ends.
 */
import { readdir, readFile, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { replaceFile } from '../../../../util/files.js'
import { Serial } from '../../../../util/serial.js'
import { encodeLog, readLog } from '../leveldb/log.js'
import { ALL_SEALED, VERSION_KEY } from '../seal.js'
import { type ClosedLog, logName, numbersOf } from './files.js'

export const NEXT_NUMBER = '!number'
const RUNS = '!runs'
const FILE = 'SPARE'

const COPIED_TABLES = ['!damage', 'chains', 'claims', 'publishers', 'settings']
const COPIED_KEYS = ['!form', NEXT_NUMBER, RUNS, ALL_SEALED, '!seed', VERSION_KEY]

/** Ranges of keys, each from the first up to but without the second. */
export const COPIED: readonly (readonly [string, string])[] = [
  ...COPIED_TABLES.map((table) => [`${table} `, `${table}!`] as const),
  ...COPIED_KEYS.map((key) => [key, `${key}\0`] as const)
]
const COPIED_KEY = new RegExp(`^(?:(?:${COPIED_TABLES.join('|')}) |(?:${COPIED_KEYS.join('|')})$)`)

/** The file is rewritten this long after a change. A larger file waits longer, so that it costs the disk little. */
const WAIT = { leastMs: 2000, mostMs: 60_000, bytesAMs: 20 }
/** More numbers than a node gives out in the longest of those waits. */
const NUMBERS_SKIPPED = 2 ** 23

type Rows = Map<string, string>

export class RecordsCopy {
  rows: Rows = new Map()
  /** Set when the file was written as the store closed. */
  closed?: ClosedLog
  private readonly writes = new Serial()
  private bytes = 0
  private timer?: NodeJS.Timeout

  private constructor(private readonly folder: string) {}

  /** It has no rows if the file is absent or damaged. */
  static async load(folder: string): Promise<RecordsCopy> {
    const copy = new RecordsCopy(folder)
    const [record] = readLog(await readFile(join(folder, FILE)).catch(() => Buffer.alloc(0))).records
    if (!record) return copy
    const { rows, closed } = JSON.parse(record.toString()) as { rows: [string, string][]; closed?: ClosedLog }
    return Object.assign(copy, { rows: new Map(rows), closed })
  }

  /** Call it for each row that has been written. */
  note(key: string, value: string | undefined): void {
    if (!COPIED_KEY.test(key)) return
    if (value === undefined) this.rows.delete(key)
    else this.rows.set(key, value)
    // If the write fails, so do the store's own; the file is then written before the store takes any more.
    this.timer ??= setTimeout(
      () => void this.write().catch(() => {}),
      Math.min(WAIT.mostMs, WAIT.leastMs + this.bytes / WAIT.bytesAMs)
    ).unref()
  }

  write(closed?: ClosedLog): Promise<void> {
    this.cancel()
    const file = encodeLog(Buffer.from(JSON.stringify({ rows: [...this.rows], closed })))
    this.bytes = file.length
    this.closed = closed
    return this.writes.run(() => replaceFile(join(this.folder, FILE), file))
  }

  /** With `isClean`, once LevelDB is closed, it records where the log ends: the next start then knows that no crash has torn it. */
  async close(isClean: boolean): Promise<void> {
    this.cancel()
    await this.writes.drained()
    const number = isClean ? numbersOf(await readdir(this.folder), '.log').at(-1) : undefined
    if (number !== undefined) await this.write({ number, bytes: (await stat(join(this.folder, logName(number)))).size })
  }

  /** What the copied rows should be after a loss, given those that are `left`. Unless `isCurrent`, either may be the older. */
  restored(left: Rows, isCurrent: boolean): Rows {
    if (isCurrent && this.rows.size > 0) return new Map(this.rows)
    const rows = new Map([...this.rows, ...left])
    const highest = (key: string, rank: (value: string) => number): string | undefined =>
      [left.get(key), this.rows.get(key)].filter((value) => value !== undefined).sort((a, b) => rank(b) - rank(a))[0]
    const runs = highest(RUNS, (list) => Math.max(0, ...(JSON.parse(list) as { id: number }[]).map(({ id }) => id)))
    if (runs) rows.set(RUNS, runs)
    // A number that was given out twice would put one advertisement's postings under another.
    return rows.set(NEXT_NUMBER, String(Number(highest(NEXT_NUMBER, Number) ?? 1) + NUMBERS_SKIPPED))
  }

  private cancel(): void {
    clearTimeout(this.timer)
    this.timer = undefined
  }
}
