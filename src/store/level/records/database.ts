import { setImmediate, setTimeout as sleep } from 'node:timers/promises'
import { codeOf, IpnidError, messageOf } from '../../../errors.js'
import type { Logger } from '../../../log.js'
import { backoff } from '../../../util/backoff.js'
import { freeBytes } from '../../../util/disk-space.js'
import { folderSize } from '../../../util/files.js'
import { StoreError } from '../../store.js'
import { scrub, type Scrubbed } from '../upkeep/scrub.js'
import { Corruption } from './leveldb/table.js'
import type { TableInfo } from './leveldb/version.js'
import type { View } from './leveldb/view.js'
import { type OpenMode, type Put, RecordEngine } from './record-engine.js'
import { listTables } from './recovery/files.js'
import { compactAll } from './recovery/replay.js'
import { BROKEN_ROWS, CHECKED_BYTES, type ScanOptions } from './recovery/scan-files.js'
import { hiddenDamageOf } from './recovery/table-check.js'
import { ALL_SEALED, BrokenSeal, unsealBytes, unsealText } from './seal.js'
import { stopMappingTables } from './unmapped.js'

export type { OpenMode, Put }

/** The wait after a failed write doubles, since a try may hold reads up for a moment. */
const WAITS = { retryFirst: 250, retryMax: 4000 }
/** Opening writes LevelDB's log as a table, after damage also as `REPLAY`, which needs up to about this much room. */
const ROOM_TO_REOPEN = 16 * 2 ** 20
/** The pause between two steps of sealing an older store, which leaves most of the time to lookups and ingest. */
const SEALING_PAUSE_MS = 10
/** Sorts after every key, even one with a flipped bit. */
const AFTER_ALL = Buffer.of(0xff, 0xff)
/** The most bytes that background compactions rewrite for each that was written. */
const COMPACTION_COST = 5

const isCorruption = (error: unknown): boolean => error instanceof Corruption || codeOf(error) === 'LEVEL_CORRUPTION'

function* liveRows(view: View, from: string, below: string): Iterable<[string, Buffer]> {
  for (const { key, value } of view.range(from, below)) if (value) yield [key, value]
}

/**
 * The LevelDB of small records. Writes are synced and reach the disk in the order of their calls, so a
 * crash or a power cut loses only a tail of them. Calls made while one write is under way share the next.
 * Reads go on while writes fail, and a damaged file or row is left out as soon as it is met.
 */
export class RecordDatabase {
  fault?: string
  bytesWritten = 0
  /** Gives the rows that go at the head of a batch, and so reach the disk no later than any write that was called before. */
  takeLeadingRows?: () => Put[]
  private readonly staged: Put[] = []
  private readonly closing = new AbortController()
  private queue: Put[][] = []
  private written = Promise.withResolvers<void>()
  private writing?: Promise<void>
  private inspecting?: Promise<boolean>
  private takesWrites = true
  private allSealed = false
  /** The tables that LevelDB must not get before they are read: it would use their wrong bits, or abort on them. */
  private unchecked: TableInfo[] = []
  /** `bytesWritten` at the last compaction. */
  private compactedAt = 0

  private constructor(
    private readonly engine: RecordEngine,
    private readonly logger: Logger,
    private readonly lossRow: ScanOptions['lossRow']
  ) {}

  /**
   * On a disk that takes no writes it opens with a `fault`. `lossRow` gives the row that puts a loss of records on record.
   * With `checkedBytes` at 0 it reads only what it is asked for, and LevelDB stays closed until `finishOpening` or the first write.
   */
  static async open(
    folder: string,
    logger: Logger,
    mode: OpenMode,
    lossRow: ScanOptions['lossRow'],
    checkedBytes?: number
  ): Promise<RecordDatabase> {
    const unopened = (cause: unknown): IpnidError =>
      cause instanceof IpnidError
        ? cause
        : new StoreError('ERR_STORE_UNAVAILABLE', `${folder} cannot be opened: ${messageOf(cause)}`, { cause })
    const engine = await RecordEngine.scan(folder, mode, lossRow, checkedBytes).catch((cause: unknown) => Promise.reject(unopened(cause)))
    const database = new RecordDatabase(engine, logger, lossRow)
    database.takesWrites = mode !== 'check'
    database.unchecked = engine.found?.unchecked ?? []
    try {
      database.allSealed = !engine.found || database.get(ALL_SEALED) !== undefined
      const mayWait = checkedBytes === 0 && engine.found
      if (mode !== 'check' && !mayWait && database.unchecked.length === 0) await engine.open(!engine.found)
    } catch (cause) {
      if (mode === 'repair' || !engine.found || cause instanceof IpnidError) {
        await engine.close(false)
        throw unopened(cause)
      }
      database.noteFault(cause)
      database.openSoon()
    }
    return database
  }

  /** False when a check finds no database, for it makes none. */
  get exists(): boolean {
    return (this.engine.db ?? this.engine.found) !== undefined
  }

  get folder(): string {
    return this.engine.folder
  }

  /** False on a disk that took no writes at the start. No file may then be touched. */
  get isLocked(): boolean {
    return this.engine.lock !== undefined
  }

  /** Reads at once, for use while the store opens. Afterwards use `read`, which waits out a reopening where this throws. */
  get(key: string): string | undefined {
    try {
      const { db } = this.engine
      return this.unsealed(key, db ? db.getSync(key) : this.view().get(key)?.value?.toString())
    } catch (error) {
      throw this.readFailure(error)
    }
  }

  async read(key: string): Promise<string | undefined> {
    const { db, changing } = this.engine
    try {
      if (db && !changing) return this.unsealed(key, db.getSync(key))
    } catch {
      // `reading` tries again, and looks for the cause.
    }
    return this.reading(key, key, () => this.get(key))
  }

  range(gte: string, lt: string, limit: number): Promise<[string, string][]> {
    return this.reading(gte, lt, async () => {
      const { allSealed } = this
      const { db } = this.engine
      const rows: [string, string][] = db ? await db.iterator({ gte, lt, limit }).all() : []
      for (const [key, value] of db ? [] : liveRows(this.view(), gte, lt))
        if (rows.length < limit) rows.push([key, value.toString()])
        else break
      for (const row of rows) row[1] = unsealText(row[0], row[1], allSealed)
      return rows
    })
  }

  /** Rows of bytes, for use while the store opens. One whose seal is broken is left out, as a loss. */
  async *rows(gte: string, lt: string): AsyncIterable<[string, Buffer]> {
    for await (const [key, stored] of this.storedRows(gte, lt)) {
      const value = unsealBytes(key, stored, this.allSealed)
      if (value) yield [key, value]
      else this.staged.push([key, undefined], this.lossRow(BROKEN_ROWS))
    }
  }

  /** The rows as they are at the call, with their seals. It must be read to its end or left by `return`. */
  storedRows(gte: string, lt: string): AsyncIterable<[string, Buffer]> | Iterable<[string, Buffer]> {
    return this.engine.db?.iterator<string, Buffer>({ gte, lt, valueEncoding: 'buffer' }) ?? liveRows(this.view(), gte, lt)
  }

  /** All or nothing. It waits out a fault, and rejects only when the store closes first. */
  write(puts: Put[]): Promise<void> {
    if (!this.takesWrites) return Promise.reject(new StoreError('ERR_STORE_CLOSED', 'the store is closed'))
    this.queue.push(this.staged.splice(0), puts)
    this.writing ??= this.drain()
    return this.written.promise
  }

  /** Goes ahead of the next write, in one batch with it, and so costs no sync of its own. */
  stage(put: Put): void {
    this.staged.push(put)
  }

  /** Reads every table, and leaves out the damaged ones. A copy of their rows would have sound checksums, and so hide the damage. */
  async verify(): Promise<void> {
    await this.leaveOutDamaged(await this.engine.tables())
  }

  /** A compaction rewrites every table, so it waits until a fair share of their size has been written since the last. */
  async compactIfDue(): Promise<void> {
    if ((this.bytesWritten - this.compactedAt) * COMPACTION_COST >= (await folderSize(this.folder))) await this.compact()
  }

  async compact(): Promise<void> {
    this.compactedAt = this.bytesWritten
    await this.verify()
    if (this.engine.db) await compactAll(this.engine.db)
  }

  /** Call it once the store is known to be ours. It opens LevelDB if that still waits, and seals the rows of an older store. */
  begin(): void {
    if (!this.takesWrites) return
    if (!this.allSealed) void this.sealOlderRows()
    else if (this.unchecked.length > 0 || this.staged.length > 0) this.openSoon()
  }

  /** As `begin`, but it waits for the check of the tables and for LevelDB if that is quick. It waits out a fault. */
  async finishOpening(): Promise<void> {
    const isQuick = this.unchecked.reduce((sum, { bytes }) => sum + bytes, 0) <= CHECKED_BYTES
    // The process may open other databases before this one.
    await stopMappingTables()
    this.begin()
    if (isQuick && !this.engine.db) await this.write([])
  }

  /** Goes through the rows whose keys start with `prefix`, as `RecordEngine.reseal` does. */
  async reseal(prefix = '', pause = 0): Promise<void> {
    const start = Buffer.from(prefix, 'latin1')
    for (let from: Buffer | undefined = start; from; await sleep(pause, undefined, { signal: this.closing.signal }))
      from = await this.engine.reseal(from, Buffer.concat([start, AFTER_ALL]), this.allSealed)
  }

  /** Reads every table once in about `interval` milliseconds, until the close. */
  scrubEvery(interval: number): void {
    const list = async (): Promise<Scrubbed[]> => {
      const tables = await listTables(this.folder)
      // The manifest itself is damaged.
      if (!tables) await this.leaveOutDamaged(undefined)
      return (tables ?? []).map((table) => ({ bytes: table.bytes, read: () => this.scrubTable(table) }))
    }
    void scrub(list, interval, this.closing.signal)
  }

  async close(): Promise<void> {
    this.stopRetrying()
    if (this.staged.length > 0) this.write([]).catch(() => {})
    this.takesWrites = false
    await this.writing
    await this.engine.close(!this.fault)
  }

  /** From now on a write that fails is given up, with all that follow it. */
  stopRetrying(): void {
    this.closing.abort()
  }

  private async *scrubTable(table: TableInfo): AsyncIterable<number> {
    if (!(await this.leaveOutDamaged([table]))) {
      const { keys, fault } = await hiddenDamageOf(this.folder, table, this.allSealed)
      if (fault) await this.leaveOutDamaged([table], fault)
      for (const key of keys) await this.reseal(key)
    }
    yield table.bytes
  }

  private unsealed(key: string, stored: string | undefined): string | undefined {
    return stored === undefined ? undefined : unsealText(key, stored, this.allSealed)
  }

  /** After a failure or a restart it begins again, and passes over the rows that it has sealed. */
  private async sealOlderRows(): Promise<void> {
    const { signal } = this.closing
    while (!this.allSealed && !signal.aborted) {
      try {
        // An empty write waits until LevelDB is open, and writes the staged format version.
        await this.write([])
        await this.reseal('', SEALING_PAUSE_MS)
        await this.write([[ALL_SEALED, '1']])
        this.allSealed = true
        this.logger.info({}, 'every record has a checksum now')
      } catch (error) {
        if (isCorruption(error)) await this.verify().catch(() => {})
        await sleep(WAITS.retryMax, undefined, { signal, ref: false }).catch(() => {})
      }
    }
  }

  /** Lookups go on meanwhile, through the scan's view. */
  private async checkUnchecked(): Promise<void> {
    for (const { unchecked } = this; unchecked.length > 0; unchecked.pop()) {
      if (this.closing.signal.aborted) throw new StoreError('ERR_STORE_CLOSED', 'the store closed before it had checked its tables')
      const { number } = unchecked[unchecked.length - 1]
      await this.engine.leaveOutDamaged(this.engine.found?.version.tables.filter((table) => table.number === number) ?? [])
    }
  }

  private view(): View {
    if (!this.engine.found) throw new Error(this.fault ?? 'they are not open')
    return this.engine.found.view
  }

  /** Tries a read of keys from `first` to `last` again if the files were opened anew meanwhile, or once a damaged table or row is left out. */
  private async reading<T>(first: string, last: string, read: () => T | Promise<T>): Promise<T> {
    const { engine } = this
    for (let brokenKey: string | undefined; ;) {
      while (engine.changing) await engine.changing
      const source = engine.db ?? engine.found
      try {
        return await read()
      } catch (error) {
        if (!source || this.closing.signal.aborted) throw this.readFailure(error)
        if (source !== (engine.db ?? engine.found)) continue
        this.inspecting ??= engine
          .tables(first, last)
          .then((tables) => this.leaveOutDamaged(tables))
          .catch(() => false)
          .finally(() => (this.inspecting = undefined))
        if (await this.inspecting) continue
        const { key } = [error, (error as Error).cause].find((each) => each instanceof BrokenSeal) ?? {}
        if (key === undefined || key === brokenKey) throw this.readFailure(error)
        // A damaged key may not be valid text, so it is looked for by its ASCII prefix.
        await this.reseal((brokenKey = key).replace(/[^\0-\x7f].*/s, '')).catch(() => Promise.reject(this.readFailure(error)))
      }
    }
  }

  private async leaveOutDamaged(tables: TableInfo[] | undefined, knownFault?: string): Promise<boolean> {
    try {
      return await this.engine.leaveOutDamaged(tables, knownFault)
    } finally {
      if (!this.engine.db) this.openSoon()
    }
  }

  private openSoon(): void {
    this.write([]).catch(() => {})
  }

  private async drain(): Promise<void> {
    await setImmediate()
    while (this.queue.length > 0) {
      const { queue, written } = this
      this.queue = []
      this.written = Promise.withResolvers()
      await this.persist([this.takeLeadingRows?.() ?? [], ...queue].flat()).then(written.resolve, written.reject)
    }
    this.writing = undefined
  }

  private async persist(puts: Put[]): Promise<void> {
    const { engine, closing } = this
    for (let tries = 1; ; tries++) {
      if (this.fault) await sleep(backoff(WAITS, tries), undefined, { signal: closing.signal }).catch(() => {})
      if (this.fault && closing.signal.aborted) throw new StoreError('ERR_STORE_CLOSED', `the store closed while ${this.fault}`)
      try {
        if (this.unchecked.length > 0) await this.checkUnchecked()
        if (this.fault) await this.requireRoom()
        if (this.fault || !engine.db) await engine.open()
        await engine.commit(puts)
        for (const [key, value] of puts) this.bytesWritten += key.length + (value?.length ?? 0)
        if (this.fault) this.logger.info({}, 'the store can be written again')
        this.fault = undefined
        return
      } catch (error) {
        if (codeOf(error) === 'ERR_STORE_CLOSED') throw error
        this.noteFault(error)
        // A compaction has met a table that it cannot read.
        if (isCorruption(error) || /\.ldb: Input\/output/.test(messageOf(error))) await this.verify().catch(() => {})
      }
    }
  }

  private noteFault(error: unknown): void {
    if (!this.fault) this.logger.error({ code: 'ERR_STORE_WRITE', error: messageOf(error) }, 'a write to the store failed; trying again')
    this.fault ??= `a write to the store failed: ${messageOf(error)}`
  }

  private async requireRoom(): Promise<void> {
    if ((await freeBytes(this.folder)) < ROOM_TO_REOPEN) throw new Error('the disk is full')
  }

  private readFailure(cause: unknown): StoreError {
    if (cause instanceof StoreError) return cause
    const code = isCorruption(cause) ? 'ERR_STORE_CORRUPT' : this.closing.signal.aborted ? 'ERR_STORE_CLOSED' : 'ERR_STORE_UNAVAILABLE'
    return new StoreError(code, `the store's records cannot be read: ${messageOf(cause)}`, { cause })
  }
}
