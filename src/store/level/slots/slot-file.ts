import { randomUUID } from 'node:crypto'
import { constants, fdatasyncSync, ftruncateSync, writeSync } from 'node:fs'
import { type FileHandle, open } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { crc32 } from 'node:zlib'
import { messageOf } from '../../../errors.js'
import type { Logger } from '../../../log.js'
import { SLOTS } from '../folder.js'
import { MAX_NUMBER } from '../postings/posting.js'
import type { RecordDatabase } from '../records/database.js'
import { SLOT_BYTES, SlotReader, VERSIONS } from './slot-reader.js'

const STAMP_KEY = '!slots'
const ROWS = 'numbers '
/** The filling makes way for lookups and ingest after so many rows. */
const ROWS_A_STEP = 256
const RETRY_MS = 5000
const PROGRESS_MS = 10_000

/** Writes a slot's content into zeroed bytes. */
export type SlotContent = (content: Buffer) => void

/**
 * Writes the slots. A change of a number's record always writes its slot, and a copy from the records only an empty one, so no
 * copy undoes a change. Nothing is synced until the stop, which puts one stamp into slot 0 and into the records. A start that
 * finds no such pair, as after a crash, empties the file and fills it again in the background.
 */
export class SlotFile extends SlotReader {
  private contentOf?: (number: number) => Promise<SlotContent>
  /** Rises whenever the file is emptied. */
  private epoch = 0
  private isFull = false
  private hasStamp = false
  private isKept = false
  private hasWarned = false
  private filling?: Promise<void>
  private readonly closing = new AbortController()

  private constructor(
    private readonly file: FileHandle,
    private readonly database: RecordDatabase,
    private readonly logger: Logger
  ) {
    super({ fd: file.fd, versions: new Int32Array(new SharedArrayBuffer((VERSIONS + 1) * 4)) })
  }

  /** Absent if the file cannot be opened. `isSound` is false if records have just been lost. */
  static async open(folder: string, database: RecordDatabase, isSound: boolean, logger: Logger): Promise<SlotFile | undefined> {
    const stamp = database.get(STAMP_KEY)
    if (stamp) database.stage([STAMP_KEY, undefined])
    // Windows writes out the gaps of a sparse file.
    if (!database.isLocked || process.platform === 'win32') return undefined
    const file = await open(join(folder, SLOTS), constants.O_RDWR | constants.O_CREAT, 0o600).catch(() => undefined)
    if (!file) return undefined
    const slots = new SlotFile(file, database, logger)
    slots.setUsable(true)
    slots.hasStamp = isSound && stamp !== undefined && slots.read(0)?.toString('latin1', 0, stamp.length) === stamp
    slots.isFull = slots.hasStamp && stamp?.endsWith('full') === true
    if (!slots.hasStamp) slots.empty()
    return slots
  }

  /** From now on every change of a number's record must be `put`. `contentOf` reads the record as it is at the call. */
  fillWith(contentOf: (number: number) => Promise<SlotContent>): void {
    this.contentOf = contentOf
    this.fillSoon()
  }

  put(number: number, write: SlotContent): void {
    this.isKept = false
    if (number > MAX_NUMBER || !this.isUsable) return
    try {
      if (this.hasStamp) {
        // The records' own stamp goes only with their next write, which a crash may prevent.
        this.write(0, () => {})
        fdatasyncSync(this.file.fd)
        this.hasStamp = false
      }
      this.write(number, write)
      Atomics.add(this.shared.versions, number & (VERSIONS - 1), 1)
    } catch (error) {
      if (!this.hasWarned) this.logger.warn({ error: messageOf(error) }, 'the slots cannot be written, so lookups read the records for now')
      this.hasWarned = true
      this.discard()
    }
  }

  /** Copies a number's record into its slot, if that is empty. */
  async fill(number: number): Promise<void> {
    const { epoch, contentOf } = this
    if (!contentOf || !this.isUsable || this.read(number)) return
    const content = await contentOf(number)
    if (epoch === this.epoch && !this.read(number)) this.put(number, content)
  }

  /** No slot is read again before it has been written anew. */
  discard(): void {
    this.setUsable(false)
    this.epoch++
    this.isFull = false
    this.fillSoon()
  }

  /** Tells that all which was `put` is stored in the records, so that the next start may use the file. A further `put` takes that back. */
  keep(): void {
    this.isKept = true
  }

  /** Ends the filling. */
  async stop(): Promise<void> {
    this.closing.abort()
    await this.filling
  }

  /** Before the database closes, which writes the stamp. */
  async close(): Promise<void> {
    await this.stop()
    const isKept = this.isKept && this.isUsable && !this.database.fault
    this.setUsable(false)
    this.isKept = false
    if (isKept) await this.stamp().catch(() => {})
    await this.file.close()
  }

  private get isUsable(): boolean {
    return this.shared.versions[VERSIONS] !== 0
  }

  private setUsable(isUsable: boolean): void {
    const { versions } = this.shared
    Atomics.store(versions, VERSIONS, Number(isUsable))
    if (!isUsable) for (let at = 0; at < VERSIONS; at++) Atomics.add(versions, at, 1)
  }

  private write(number: number, write: SlotContent): void {
    const { slot, content } = this
    write(content.fill(0))
    slot.writeUInt32LE(crc32(content, number))
    if (writeSync(this.file.fd, slot, 0, SLOT_BYTES, number * SLOT_BYTES) < SLOT_BYTES) throw new Error('the disk is full')
  }

  private async stamp(): Promise<void> {
    const stamp = `${randomUUID()} ${this.isFull ? 'full' : 'part'}`
    this.write(0, (content) => content.write(stamp, 'latin1'))
    await this.file.datasync()
    this.database.stage([STAMP_KEY, stamp])
  }

  private empty(): void {
    this.epoch++
    try {
      ftruncateSync(this.file.fd)
      this.setUsable(true)
    } catch {
      this.setUsable(false)
    }
  }

  private fillSoon(): void {
    if (this.contentOf && !this.isFull) this.filling ??= this.fillAll().finally(() => (this.filling = undefined))
  }

  private async fillAll(): Promise<void> {
    const { signal } = this.closing
    for (let pause = 0; !this.isFull; pause = RETRY_MS) {
      await sleep(pause, undefined, { signal, ref: false }).catch(() => {})
      if (signal.aborted) return
      if (!this.isUsable) this.empty()
      await this.copyRecords().catch(() => {})
    }
  }

  private async copyRecords(): Promise<void> {
    const { epoch, logger } = this
    let done = 0
    let logged = performance.now()
    for (let from = ROWS; this.isUsable && epoch === this.epoch; await sleep(1, undefined, { signal: this.closing.signal, ref: false })) {
      const rows = await this.database.range(from, `${ROWS.trim()}!`, ROWS_A_STEP)
      for (const [key] of rows) await this.fill(Number.parseInt(key.slice(ROWS.length)))
      done += rows.length
      if (rows.length < ROWS_A_STEP) {
        this.isFull = this.isUsable && epoch === this.epoch
        if (this.isFull && done > 0) logger.info({ advertisements: done }, 'the slots are filled, so lookups are at full speed')
        return
      }
      from = `${rows[rows.length - 1][0]}\0`
      if (performance.now() - logged < PROGRESS_MS) continue
      logged = performance.now()
      logger.info({ advertisements: done }, 'filling the slots from the records; lookups and ingest go on')
    }
  }
}
