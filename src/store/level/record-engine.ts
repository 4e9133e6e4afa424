import { dirname } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Level } from 'level'
import { Serial } from '../../util/serial.js'
import { tableName } from './leveldb/coding.js'
import { type TableInfo, untagged } from './leveldb/version.js'
import { lockStore } from './lock.js'
import { listTables } from './recovery/files.js'
import { type Database, openLevel, prepareReplay } from './recovery/replay.js'
import { Spare } from './recovery/spare.js'
import { type Survey, survey, type SurveyOptions } from './recovery/survey.js'
import { faultOfLive, UNREADABLE } from './recovery/table-check.js'
import { stopMappingTables } from './unmapped.js'

/** A value of `undefined` deletes the key. */
export type Put = [key: string, value: string | Uint8Array | undefined]

/** After an I/O error, the same table is read again this much later. */
const SECOND_READ_MS = 1000

/**
 * The records' files, in one of two states. With `db`, LevelDB has them open. With `found`, they are read as a survey
 * found them, which needs no write: LevelDB can neither be opened on a disk that takes none, nor leave a damaged table out.
 */
export class RecordEngine {
  db?: Database
  found?: Survey
  /** Set while the state changes. It never rejects. */
  changing?: Promise<void>
  readonly folder: string
  private readonly spare: Spare
  private readonly lossRow: SurveyOptions['lossRow']
  private readonly turns = new Serial()
  /** The damaged files that the manifest on the disk still names. */
  private readonly damaged = new Map<string, string>()
  private lock?: Level
  private closed = false

  private constructor(folder: string, spare: Spare, lossRow: SurveyOptions['lossRow']) {
    this.folder = folder
    this.spare = spare
    this.lossRow = lossRow
  }

  /** It starts with `found`, or with nothing if there is no database yet. */
  static async survey(folder: string, isThorough: boolean, lossRow: SurveyOptions['lossRow']): Promise<RecordEngine> {
    await stopMappingTables()
    const lock = await lockStore(dirname(folder))
    try {
      const engine = new RecordEngine(folder, await Spare.load(folder), lossRow)
      engine.lock = lock
      engine.found = await survey(folder, { spare: engine.spare, isSpareCurrent: false, isThorough, damaged: new Map(), lossRow })
      if (!engine.found) engine.spare.rows.clear()
      return engine
    } catch (error) {
      await lock?.close()
      throw error
    }
  }

  /** Opens LevelDB, anew if it is open: after a failed write its log may end in a torn record, and it takes no more. */
  open(isNew = false): Promise<void> {
    return this.turns.run(async () => {
      this.lock ??= this.db ? undefined : await lockStore(dirname(this.folder))
      if (!this.found && !isNew) await this.change(() => this.surveyAgain())
      const { found } = this
      if (found) {
        // The spare must not go on saying that the store is as it was closed.
        await this.spare.write()
        await prepareReplay(this.folder, found)
        this.damaged.clear()
      }
      await this.change(async () => {
        try {
          this.db = await openLevel(this.folder, found)
          this.found = undefined
        } catch (error) {
          if (found) await this.surveyAgain()
          throw error
        }
      })
    })
  }

  /** All or nothing, and synced. */
  commit(puts: Put[]): Promise<void> {
    return this.turns.run(async () => {
      if (!this.db) throw new Error('the records are not open')
      const batch = this.db.batch()
      for (const [key, value] of puts) {
        if (value === undefined) batch.del(key)
        else if (typeof value === 'string') batch.put(key, value)
        else batch.put(key, value, { valueEncoding: 'view' })
      }
      await batch.write({ sync: true })
      for (const [key, value] of puts) if (typeof value !== 'object') this.spare.note(key, value)
    })
  }

  /** The tables that may have keys from `first` to `last`. Absent when the manifest is damaged. */
  async tables(first = '', last = '\xff'): Promise<TableInfo[] | undefined> {
    const tables = this.found?.version.tables ?? (await listTables(this.folder))
    return tables?.filter(({ smallest, largest }) => untagged(smallest) <= last && untagged(largest) >= first)
  }

  /** Reads these tables. If any is damaged, or the manifest is, it goes on with `found` and without those, and resolves to true. */
  async leaveOutDamaged(tables: TableInfo[] | undefined): Promise<boolean> {
    const faults = new Map<string, string>()
    for (const table of tables ?? []) {
      let fault = await faultOfLive(this.folder, table)
      if (fault === UNREADABLE) {
        // An I/O error is the table's own only if it comes again while the disk takes writes.
        await sleep(SECOND_READ_MS)
        await this.turns.run(async () => this.closed || this.spare.write())
        fault = await faultOfLive(this.folder, table)
      }
      if (fault) faults.set(tableName(table.number), fault)
    }
    if (tables && faults.size === 0) return false
    for (const [name, fault] of faults) this.damaged.set(name, fault)
    await this.turns.run(async () => this.closed || this.change(() => this.surveyAgain()))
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
      // Unless the spare records the clean stop, the next start takes this stop for a crash.
      await this.spare.close(isClean && db !== undefined).catch(() => {})
      await this.lock?.close()
    })
  }

  private async surveyAgain(): Promise<void> {
    const { db, spare, damaged, lossRow } = this
    this.db = this.found = undefined
    await db?.close()
    this.found = await survey(this.folder, { spare, isSpareCurrent: true, isThorough: false, damaged, lossRow })
    if (!this.found) throw new Error(`${this.folder} is gone`)
  }

  private change(work: () => Promise<void>): Promise<void> {
    const done = work().finally(() => (this.changing = undefined))
    this.changing = done.catch(() => {})
    return done
  }
}
