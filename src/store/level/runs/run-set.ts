import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf, messageOf } from '../../../errors.js'
import type { Logger } from '../../../log.js'
import { Serial } from '../../../util/serial.js'
import { StoreError } from '../../store.js'
import type { Put, RecordDatabase } from '../records/database.js'
import { ReadPlace } from '../records/read-place.js'
import { rangesOf } from './number-ranges.js'
import type { Probe } from './probe.js'
import { Run } from './run.js'
import { RunError, type RunFault } from './run-fault.js'
import { RunFolders } from './run-folders.js'
import type { RunInfo } from './run-format.js'
import { RunManifest } from './run-manifest.js'
import type { LevelDamageLog } from '../upkeep/damage-log.js'
import { readAgain } from '../upkeep/run-scrub.js'
import type { WrittenRun } from './run-writer.js'
import { SharedWords } from './shared-words.js'

/** After an I/O error, the same read is tried again this much later. */
const SECOND_READ_MS = 1000

/** A run that is written and open, and that the manifest does not name yet. */
interface NewRun extends WrittenRun {
  run: Run
}

/** The runs that make up the index. A run exists while the manifest names it. */
export class RunSet {
  runs: readonly Run[] = []
  bytesWritten = 0
  /** Why runs that the manifest names are not in `runs`, when `readOnly`. */
  readonly unopened: string[] = []
  /** Hears of each change of the runs or their filters, before a file of theirs is closed or their memory is used again. */
  onChange?: () => void
  private readonly memory = new SharedWords()
  private readonly folders: RunFolders
  private readonly changes = new Serial()
  private readonly filterLoads = new Serial()
  private readonly place = new ReadPlace()
  /** The runs that have had an I/O error, until they are read again. */
  private readonly suspects = new Set<Run>()
  private manifest!: RunManifest
  private closed = false
  private hasOutgrown = false

  constructor(
    folder: string,
    private readonly database: RecordDatabase,
    private readonly damage: LevelDamageLog,
    private readonly filterMemory: number,
    /** Keeps every file and record as it is: damage is then only thrown, or listed in `unopened`. */
    readonly readOnly: boolean,
    private readonly logger: Logger
  ) {
    this.folders = new RunFolders(folder, logger)
  }

  /** It waits for no write, so it works on a full disk. The filters are read afterwards, and until then a lookup reads every run. */
  async open(): Promise<void> {
    this.manifest = new RunManifest(this.database)
    const { infos } = this.manifest
    if (!this.readOnly) await this.folders.removeOthers(infos.map(({ id }) => id))
    const opened = await Promise.allSettled(infos.map((info) => this.openNamed(info)))
    this.runs = opened.flatMap((result) => (result.status === 'fulfilled' ? [this.watched(result.value)] : []))
    for (const result of opened) if (result.status === 'rejected' && !(result.reason instanceof RunError)) throw result.reason
    for (const result of opened) {
      if (result.status === 'fulfilled') continue
      const { fault } = result.reason as RunError
      if (this.readOnly) this.unopened.push(fault.reason)
      else this.drop(fault.run, fault.reason).catch(() => {})
    }
    this.fitFilters()
  }

  /** Has `write` make a run in a new folder. */
  async create(write: (id: number, folder: string) => Promise<WrittenRun>): Promise<NewRun> {
    const id = this.folders.takeId()
    try {
      const written = await this.folders.create(id, (folder) => write(id, folder))
      const run = await Run.open(written.info, this.folders.pathOf(id), this.memory).catch(async (error: unknown) => {
        await this.folders.remove(id)
        throw error
      })
      this.bytesWritten += run.diskBytes
      return { ...written, run }
    } catch (error) {
      const isOfInput = error instanceof RunError && error.fault.run !== id
      if (isOfInput || codeOf(error) === 'ERR_WORKER' || codeOf(error) === 'ERR_STORE_CLOSED') throw error
      throw new StoreError('ERR_STORE_WRITE', `run ${id} could not be written: ${messageOf(error)}`, { cause: error })
    }
  }

  /** Puts `added` in the place of `replaced`, in one write with `alongside`. */
  async replace(replaced: readonly Run[], added: NewRun | undefined, alongside: Put[] = []): Promise<void> {
    const removed = await this.changes.run(async () => {
      try {
        await this.manifest.change(
          replaced.map(({ info }) => info.id),
          added,
          alongside
        )
      } catch (error) {
        await added?.run.close()
        throw error
      }
      // A replaced run that is no longer listed has been set aside meanwhile, and must not be deleted.
      const present = replaced.filter((run) => this.runs.includes(run))
      this.runs = [...this.runs.filter((run) => !present.includes(run)), ...(added ? [this.watched(added.run)] : [])]
      for (const run of present) run.dropFilter()
      this.fitFilters()
      await Promise.all(present.map((run) => run.close()))
      return present
    })
    for (const { info } of removed) await this.folders.remove(info.id)
  }

  /** Runs `task` while no run is added or merged away. */
  hold<T>(task: () => Promise<T>): Promise<T> {
    return this.changes.run(task)
  }

  /** Returns a promise only if some read is still under way. A run that turns out to be damaged adds nothing to the answer. */
  search(probe: Probe<unknown>): Promise<unknown> | undefined {
    let reading: Promise<unknown> | undefined
    for (const run of this.runs) {
      if (!run.mayHold(probe)) continue
      let read: Promise<void> | undefined
      try {
        read = this.searchRun(run, probe)
      } catch (error) {
        read = Promise.reject(error)
      }
      read = read?.catch((error: unknown) => {
        if (this.readOnly || codeOf(error) !== 'ERR_STORE_CORRUPT') throw error
      })
      if (read) reading = reading ? Promise.all([reading, read]) : read
    }
    return reading
  }

  /** Sets the run aside, at once or when a second read has confirmed the fault. */
  report(fault: RunFault): void {
    const run = this.runs.find(({ info }) => info.id === fault.run)
    if (!run || this.readOnly || this.closed) return
    // Only a store that closes meanwhile fails these, and its next start or scrub meets the fault again.
    void (fault.isCertain ? this.setAside(run, fault.reason) : this.confirm(run, fault)).catch(() => {})
  }

  /** The run leaves `runs` at once. This resolves when its loss is on record and its folder is moved. */
  async setAside(run: Run, reason: string): Promise<void> {
    if (!this.runs.includes(run)) return
    this.runs = this.runs.filter((each) => each !== run)
    run.dropFilter()
    this.onChange?.()
    await Promise.all([this.drop(run.info.id, reason), run.close(new StoreError('ERR_STORE_CORRUPT', reason))])
  }

  async close(): Promise<void> {
    this.closed = true
    await this.changes.drained()
    for (const run of this.runs) run.dropFilter()
    await this.filterLoads.drained()
    await Promise.all(this.runs.map((run) => run.close()))
  }

  /** Reads the run's page at once or in the thread pool. Returns a promise only if the read is still under way. */
  private searchRun(run: Run, probe: Probe<unknown>): Promise<void> | undefined {
    if (this.place.takePool()) return run.search(probe)
    const start = performance.now()
    if (!run.searchSync(probe)) return run.search(probe)
    this.place.readAtOnce(start)
    return undefined
  }

  private async openNamed(info: RunInfo): Promise<Run> {
    const open = async (): Promise<Run> => {
      const run = await Run.open(info, this.folders.pathOf(info.id), this.memory)
      try {
        if (!this.readOnly && !this.manifest.hasRanges(info.id)) this.manifest.addRanges(info.id, rangesOf(await run.numbers()))
        return run
      } catch (error) {
        await run.close()
        throw error
      }
    }
    return open().catch((error: unknown) => {
      if (!(error instanceof RunError) || error.fault.isCertain) throw error
      return sleep(SECOND_READ_MS).then(open)
    })
  }

  private watched(run: Run): Run {
    run.onFault = (fault) => this.report(fault)
    return run
  }

  private drop(id: number, reason: string): Promise<void> {
    const loss = this.damage.report({ lost: 'postings', reason, numbers: this.manifest.ranges(id) })
    const written = this.manifest.change([id], undefined, [loss])
    written.catch(() => {})
    return this.changes.run(() => written.then(() => this.folders.moveAside(id, reason)))
  }

  /** An I/O error is the run's own only if it comes again while the disk takes writes. A disk that is away for a while must not cost the index. */
  async confirm(run: Run, fault: RunFault): Promise<void> {
    if (this.suspects.has(run)) return
    this.suspects.add(run)
    try {
      await sleep(SECOND_READ_MS, undefined, { ref: false })
      if (this.closed) return
      await this.manifest.change([], undefined, [])
      await readAgain(run, fault.bucket)
      this.fitFilters()
    } catch (error) {
      if (error instanceof RunError && !this.closed) await this.setAside(run, error.message)
    } finally {
      this.suspects.delete(run)
    }
  }

  /** Each filter saves one read a lookup, so the budget that the directories leave goes to the smallest. */
  private fitFilters(): void {
    if (this.closed) return this.onChange?.()
    let room = this.runs.reduce((left, run) => left - run.directoryBytes, this.filterMemory)
    // A store that is opened for a check or a repair wants no filters.
    if (room < 0 && this.filterMemory > 0 && !this.hasOutgrown) {
      this.hasOutgrown = true
      this.logger.warn({ filterMemory: this.filterMemory }, "the runs' directories alone need more than their share: raise limits.memory")
    }
    for (const run of this.runs.toSorted((a, b) => a.filterBytes - b.filterBytes)) {
      room -= run.filterBytes
      if (room < 0) run.dropFilter()
      else if (!run.hasFilterRoom) this.loadFilter(run)
    }
    this.onChange?.()
  }

  private loadFilter(run: Run): void {
    run.hasFilterRoom = true
    void this.filterLoads.run(async () => {
      try {
        if (run.hasFilterRoom && !run.filter) await run.loadFilter()
        this.onChange?.()
      } catch (error) {
        run.dropFilter()
        if (this.runs.includes(run)) this.logger.error({ code: codeOf(error), error: messageOf(error) }, 'a run goes without its filter')
      }
    })
  }
}
