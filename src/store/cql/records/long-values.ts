/**
 * Records of any length. The database takes no row over 16 MiB, and an advertisement can make a longer record. So a long
 * value is stored deflated, in parts, and its row's cell holds a pointer: NUL, then a `Parted` as JSON. What holds:
 * - Parts are named after their record and their bytes. They are written before their pointer, and at its timestamp.
 * - They are dropped after their pointer is replaced, beneath the timestamp of what replaced it.
 * So a write can be repeated at any time, and a reader that misses a part finds a newer cell.
 */
import { createHash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { type Change, type RecordKey, StoreError } from '../../store.js'
import type { Batcher } from '../session/batcher.js'
import { deflated, inflated, type Parted, Parts } from './parts.js'
import type { Session } from '../session/session.js'

/** In characters. A page of several hundred such rows still fits in one answer. */
const LONGEST_CELL = 128 * 1024
const POINTER = '\0'
const REMEMBERED_KEYS = 10_000

const textOf = ({ table, group, item }: RecordKey): string => `${table} ${group} ${item}`
const partsOf = (pointer: string): Parted => JSON.parse(pointer.slice(POINTER.length)) as Parted
const needsParts = (value = ''): boolean => value.length > LONGEST_CELL || isPointer(value)

export function isPointer(cell: string | undefined): boolean {
  return cell?.startsWith(POINTER) === true
}

export class LongValues {
  private readonly parts: Parts
  /**
   * The records in which this node has seen a pointer. It reads a record before it changes it, so no other write need look
   * for parts to drop. A write that another node has to finish may leave some behind, which only take room.
   */
  private readonly longKeys = new LRUCache<string, true>({ max: REMEMBERED_KEYS })

  constructor(
    private readonly session: Session,
    batcher: Batcher,
    private readonly readCell: (key: RecordKey) => Promise<string | undefined>
  ) {
    this.parts = new Parts(session, batcher)
  }

  /** The value that a record's cell stands for, or a later one. */
  async resolve(key: RecordKey, cell: string | undefined): Promise<string | undefined> {
    while (cell !== undefined && isPointer(cell)) {
      this.longKeys.set(textOf(key), true)
      const bytes = await this.parts.read(partsOf(cell))
      if (bytes) return inflated(bytes)
      const newer = await this.readCell(key)
      if (newer === cell) throw new StoreError('ERR_STORE_CORRUPT', `a part of the record ${textOf(key)} is missing`)
      cell = newer
    }
    return cell
  }

  /** Has `writeCells` write the changes, with a pointer in place of each long value. */
  async write(changes: Change[], timestamp: number, writeCells: (cells: Change[]) => Promise<void>): Promise<void> {
    const cells = [...changes]
    const replaced: Parted[] = []
    for (const [index, change] of changes.entries()) {
      const isLong = needsParts(change.value)
      if (!isLong && !(this.longKeys.size > 0 && this.longKeys.delete(textOf(change)))) continue
      const before = await this.session.patiently(() => this.readCell(change))
      if (isLong) cells[index] = { ...change, value: await this.store(change, timestamp) }
      if (before !== undefined && isPointer(before) && before !== cells[index].value) replaced.push(partsOf(before))
    }
    await writeCells(cells)
    for (const parted of replaced) await this.parts.drop(parted, timestamp - 1)
  }

  private async store(change: Change, timestamp: number): Promise<string> {
    const bytes = await deflated(change.value ?? '')
    const id = createHash('sha256').update(textOf(change)).update(bytes).digest('base64url')
    this.longKeys.set(textOf(change), true)
    return POINTER + JSON.stringify(await this.parts.write(id, bytes, timestamp))
  }
}
