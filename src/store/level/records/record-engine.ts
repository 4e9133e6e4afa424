import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { Level } from 'level'
import { codeOf, messageOf } from '../../../errors.js'
import { namesIn, privateFolder } from '../../../util/files.js'
import { type Lock, lockRefusal, takeLock } from '../../../util/lock.js'
import { Serial } from '../../../util/serial.js'
import { StoreError } from '../../store.js'
import { tableName } from './leveldb/coding.js'
import { type TableInfo, untagged } from './leveldb/version.js'
import { listTables } from './recovery/files.js'
import { type Database, openLevel, prepareReplay } from './recovery/replay.js'
import { RecordsCopy } from './recovery/records-copy.js'
import { BROKEN_ROWS, CHECKED_BYTES, type FileScan, scanFiles, type ScanOptions } from './recovery/scan-files.js'
import { faultOfLive, UNREADABLE } from './recovery/table-check.js'
import { sealBytes, sealText, unsealBytes, VERSION_KEY } from './seal.js'
import { stopMappingTables } from './unmapped.js'

/** A value of `undefined` deletes the key. */
export type Put = [key: string, value: string | Uint8Array | undefined]

type Batch = ReturnType<Database['batch']>

/** After an I/O error, the same table is read again this much later. */
const SECOND_READ_MS = 1000
const RESEALED_A_STEP = { limit: 1000, highWaterMarkBytes: 2 ** 20 }

/** `check` reads every table and writes nothing. `repair` reads every table, and gives up what cannot be read. */
export type OpenMode = 'run' | 'check' | 'repair'

/** Keeps other processes out of a store's folder, and rejects as `takeLock` does. The records' own LevelDB is not always open, so its lock will not do. */
async function lockStore(folder: string): Promise<Lock> {
  const lock = await takeLock(join(folder, 'lock'), folder)
  const records = join(folder, 'records')
  if (!existsSync(join(records, 'LOCK'))) return lock
  // An ipnid of format 1 locks only the records. With these options LevelDB tries that lock, and then fails before it reads anything.
  const refusal = await new Level(records, { createIfMissing: false, errorIfExists: true })
    .open()
    .catch((error: unknown) => lockRefusal(error, folder))
  if (!refusal) return lock
  await lock.release()
  throw refusal
}

/** Without the lock a store is only read: on a disk that takes no writes, or by a check that has no right to write. */
async function lockUnlessUnwritable(folder: string, mode: OpenMode): Promise<Lock | undefined> {
  try {
    return await lockStore(folder)
  } catch (cause) {
    if (codeOf(cause) === 'ERR_STORE_LOCKED') throw cause
    if (mode === 'check' || !/permission denied|not permitted/i.test(messageOf(cause))) return undefined
    throw new StoreError('ERR_STORE_LOCKED', `${folder} cannot be locked: ${messageOf(cause)}`, { cause })
  }
}

const dataFiles = (names: string[]): string => String(names.filter((name) => /\d/.test(name)).sort())

/**
 * The records' files, in one of two states. With `db`, LevelDB has them open. With `found`, they are read as a scan
 * found them, which needs no write: LevelDB can neither be opened on a disk that takes none, nor leave a damaged table out.
 */
export class RecordEngine {
  db?: Database
  found?: FileScan
  /** Set while `db` and `found` change places. It never rejects. */
  changing?: Promise<void>
  lock?: Lock
  private readonly turns = new Serial()
  /** The damaged files that the manifest on the disk still names. */
  private readonly damaged = new Map<string, string>()
  /** Set by a failed write, after which LevelDB's log may end in a torn record. */
  private writeFailure?: unknown
  private closed = false

  private constructor(
    readonly folder: string,
    private readonly copy: RecordsCopy,
    private readonly lossRow: ScanOptions['lossRow']
  ) {}

  /** It starts with `found`, or with nothing if there is no database yet. */
  static async scan(folder: string, mode: OpenMode, lossRow: ScanOptions['lossRow'], checkedBytes = CHECKED_BYTES): Promise<RecordEngine> {
    const lock = await lockUnlessUnwritable(dirname(folder), mode)
    try {
      if (lock && mode !== 'check') await privateFolder(dirname(folder))
      const isThorough = mode !== 'run'
      const engine = new RecordEngine(folder, await RecordsCopy.load(folder), lossRow)
      engine.lock = lock
      engine.found = await scanFiles(folder, {
        copy: engine.copy,
        isCopyCurrent: false,
        isThorough,
        checkedBytes,
        damaged: new Map(),
        lossRow
      })
      if (!engine.found) engine.copy.rows.clear()
      return engine
    } catch (error) {
      await lock?.release()
      throw error
    }
  }

  /** Opens LevelDB, anew if it is open: after a failed write its log may end in a torn record, and it takes no more. */
  open(isNew = false): Promise<void> {
    return this.turns.run(async () => {
      await stopMappingTables()
      this.lock ??= await this.lockLate()
      if (!this.found && !isNew) await this.change(() => this.scanAgain())
      const { found } = this
      // The copy must not go on saying that the store is as it was closed.
      if (found) await this.copy.write()
      if (found?.needsReplay) {
        await prepareReplay(this.folder, found)
        this.damaged.clear()
      }
      await this.change(async () => {
        try {
          this.db = await openLevel(this.folder, found)
          this.found = this.writeFailure = undefined
        } catch (error) {
          if (found) await this.scanAgain()
          throw error
        }
      })
    })
  }

  /** All or nothing, and synced. */
  commit(puts: Put[]): Promise<void> {
    return this.turns.run(() => this.write(this.writable().batch(), puts))
  }

  /**
   * Goes through some rows from `from` on and below `below`. It seals those that have no seal yet, and gives up those whose
   * seals are broken, as a loss. No other write comes between. Resolves to where the next step starts, unless it met no row.
   */
  reseal(from: Buffer, below: Buffer, allSealed: boolean): Promise<Buffer | undefined> {
    return this.turns.run(async () => {
      const db = this.writable()
      const iterator = db.iterator<Buffer, Buffer>({
        gte: from,
        lt: below,
        keyEncoding: 'buffer',
        valueEncoding: 'buffer',
        ...RESEALED_A_STEP
      })
      const rows = await iterator.nextv(RESEALED_A_STEP.limit).finally(() => iterator.close())
      const [puts, broken]: [Put[], Buffer[]] = [[], []]
      for (const [keyBytes, stored] of rows) {
        const key = keyBytes.toString()
        const value = unsealBytes(key, stored, allSealed)
        if (value === stored && key !== VERSION_KEY) puts.push([key, value])
        if (value) continue
        broken.push(keyBytes)
        puts.push([key, this.copy.rows.get(key)])
      }
      if (broken.length > 0) puts.push(this.lossRow(BROKEN_ROWS))
      // Broken rows are deleted by their bytes, as a damaged key may not be valid text.
      if (puts.length > 0)
        await this.write(
          broken.reduce((batch, key) => batch.del(key, { keyEncoding: 'buffer' }), db.batch()),
          puts
        )
      return rows.length > 0 ? Buffer.concat([rows[rows.length - 1][0], Buffer.of(0)]) : undefined
    })
  }

  /** The tables that may have keys from `first` to `last`. Absent when the manifest is damaged. */
  async tables(first = '', last = '\xff'): Promise<TableInfo[] | undefined> {
    const tables = this.found?.version.tables ?? (await listTables(this.folder))
    return tables?.filter(({ smallest, largest }) => untagged(smallest) <= last && untagged(largest) >= first)
  }

  /** Reads these tables, unless their fault is known. If any is damaged, or the manifest is, it goes on with `found` and without those, and resolves to true. */
  async leaveOutDamaged(tables: TableInfo[] | undefined, knownFault?: string): Promise<boolean> {
    const faults = new Map<string, string>()
    for (const table of tables ?? []) {
      let fault = knownFault ?? (await faultOfLive(this.folder, table))
      if (fault === UNREADABLE) {
        // An I/O error is the table's own only if it comes again while the disk takes writes.
        if (!this.lock) continue
        await sleep(SECOND_READ_MS)
        await this.turns.run(async () => this.closed || this.copy.write())
        fault = await faultOfLive(this.folder, table)
      }
      if (fault) faults.set(tableName(table.number), fault)
    }
    if (tables && faults.size === 0) return false
    for (const [name, fault] of faults) this.damaged.set(name, fault)
    await this.turns.run(async () => this.closed || this.change(() => this.scanAgain()))
    return true
  }

  /** `isClean`: every write has succeeded. */
  close(isClean: boolean): Promise<void> {
    return this.turns.run(async () => {
      if (this.closed) return
      this.closed = true
      const { db } = this
      this.db = this.found = undefined
      await db?.close()
      // Unless the copy records the clean stop, the next start takes this stop for a crash.
      await this.copy.close(isClean && db !== undefined).catch(() => {})
      await this.lock?.release()
    })
  }

  private writable(): Database {
    if (!this.db || this.writeFailure) throw this.writeFailure ?? new Error('the records are not open')
    return this.db
  }

  private async write(batch: Batch, puts: Put[]): Promise<void> {
    for (const [key, value] of puts) {
      if (value === undefined) batch.del(key)
      else if (typeof value === 'string') batch.put(key, sealText(key, value))
      else batch.put(key, sealBytes(key, value), { valueEncoding: 'buffer' })
    }
    await batch.write({ sync: true }).catch((error: unknown) => Promise.reject((this.writeFailure = error)))
    for (const [key, value] of puts) if (typeof value !== 'object') this.copy.note(key, value)
  }

  /** For a store that was scanned without the lock. What is in memory holds only if nobody has opened the store since. */
  private async lockLate(): Promise<Lock> {
    const store = dirname(this.folder)
    const lock = await lockStore(store)
    const names = await namesIn(this.folder).catch(() => [])
    if (!this.found || dataFiles(names) === dataFiles(this.found.names)) return lock
    await lock.release()
    throw new StoreError('ERR_STORE_LOCKED', `another process has written to ${store} since this one read it; restart this one`)
  }

  private async scanAgain(): Promise<void> {
    const { db, copy, damaged, lossRow } = this
    this.db = this.found = undefined
    await db?.close()
    this.found = await scanFiles(this.folder, {
      copy,
      isCopyCurrent: true,
      isThorough: false,
      checkedBytes: CHECKED_BYTES,
      damaged,
      lossRow
    })
    if (!this.found) throw new Error(`${this.folder} is gone`)
  }

  private change(work: () => Promise<void>): Promise<void> {
    const done = work().finally(() => (this.changing = undefined))
    this.changing = done.catch(() => {})
    return done
  }
}
