import { mkdir, readdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { codeOf, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import { Serial } from '../../util/serial.js'
import { StoreError } from '../store.js'
import type { Put, RecordDatabase } from './database.js'
import { topBits } from './entry.js'
import { mayHold } from './filter.js'
import { PooledReads } from './pooled-reads.js'
import type { Probe } from './probe.js'
import { Run } from './run.js'
import type { RunInfo } from './run-format.js'

const MANIFEST_KEY = '!runs'

/** After this many page reads it looks how many went to the disk. */
const SAMPLE = 128
const COLD_SHARE = 0.125
/** So many reads in one turn of the event loop, in all and for each run, mean that lookups queue and would share groups. */
const CROWD = 6
const CROWD_A_RUN = 2

/** Of the whole process, counting 4 KiB that it has read as one. */
function diskReads(): number {
  const { majorPageFault, fsRead } = process.resourceUsage()
  return Math.max(majorPageFault, fsRead / 8)
}

/** The runs that make up the index. A run exists once the manifest names it; any other folder is left over from a crash. */
export class RunSet {
  runs: readonly Run[] = []
  bytesWritten = 0
  private readonly folder: string
  private readonly database: RecordDatabase
  private readonly filterMemory: number
  private readonly logger: Logger
  private readonly changes = new Serial()
  private nextId = 1
  private sampled = 0
  private diskReads = diskReads()
  private isCold = false
  private readsThisTurn = 0
  private wasCrowded = false

  constructor(folder: string, database: RecordDatabase, filterMemory: number, logger: Logger) {
    this.folder = folder
    this.database = database
    this.filterMemory = filterMemory
    this.logger = logger
  }

  async open(): Promise<void> {
    const infos = JSON.parse(this.database.get(MANIFEST_KEY) ?? '[]') as RunInfo[]
    await mkdir(this.folder, { recursive: true })
    for (const name of await readdir(this.folder)) {
      if (/^\d+$/.test(name) && !infos.some(({ id }) => id === Number(name))) await rm(join(this.folder, name), { recursive: true })
    }
    for (const info of infos) this.runs = [...this.runs, await Run.open(info, this.folderOf(info.id))]
    this.nextId = Math.max(0, ...infos.map(({ id }) => id)) + 1
    await this.fitFilters()
  }

  /** Has `write` make a run in a new folder, which is removed again if that fails or yields nothing. */
  async create(write: (id: number, folder: string) => Promise<RunInfo | undefined>): Promise<Run | undefined> {
    const id = this.nextId++
    const folder = this.folderOf(id)
    let run: Run | undefined
    try {
      const info = await write(id, folder)
      run = info && (await Run.open(info, folder))
      this.bytesWritten += run ? run.info.bytes + run.filterBytes : 0
      return run
    } catch (error) {
      if (codeOf(error) === 'ERR_WORKER' || codeOf(error) === 'ERR_STORE_CLOSED') throw error
      throw new StoreError('ERR_STORE_WRITE', `run ${id} could not be written: ${messageOf(error)}`, { cause: error })
    } finally {
      if (!run) await rm(folder, { recursive: true, force: true })
    }
  }

  /** Puts `added` in the place of `removed`, in one write with `alongside`. */
  replace(removed: readonly Run[], added: Run | undefined, alongside: Put[] = []): Promise<void> {
    return this.changes
      .run(async () => {
        const runs = [...this.runs.filter((run) => !removed.includes(run)), ...(added ? [added] : [])]
        try {
          await this.database.write([[MANIFEST_KEY, JSON.stringify(runs.map((run) => run.info))], ...alongside])
        } catch (error) {
          await added?.close()
          throw error
        }
        this.runs = runs
        for (const run of removed) run.dropFilter()
        await this.fitFilters()
        await Promise.all(removed.map((run) => run.close()))
      })
      .then(async () => {
        for (const run of removed) await rm(run.folder, { recursive: true })
      })
  }

  /** Runs `task` while no run comes or goes. */
  hold<T>(task: () => Promise<T>): Promise<T> {
    return this.changes.run(task)
  }

  /**
   * A page in the system's cache is read at once, which is quicker than a trip to the thread pool. A crowd of reads
   * takes that trip in groups, to use other cores. Reads that go to the disk take it singly, so that they overlap.
   */
  search(probe: Probe<unknown>): Promise<unknown> | undefined {
    let pooled: PooledReads | undefined
    for (const run of this.runs) {
      if (run.filter && !mayHold(run.filter, probe.placeHash, probe.bitsHash)) continue
      const bucket = topBits(probe.placeHash, run.info.bucketBits)
      if (this.isCold || pooled || this.isCrowded()) (pooled ??= new PooledReads(probe)).add(run, bucket, this.isCold)
      else probe.search(run.pageSync(bucket))
      this.countRead()
    }
    return pooled?.done
  }

  async close(): Promise<void> {
    await this.changes.drained()
    await Promise.all(this.runs.map((run) => run.close()))
  }

  private folderOf(id: number): string {
    return join(this.folder, String(id))
  }

  private isCrowded(): boolean {
    const crowd = Math.max(CROWD, CROWD_A_RUN * this.runs.length)
    if (this.readsThisTurn++ === 0) {
      setImmediate(() => {
        this.wasCrowded = this.readsThisTurn >= crowd
        this.readsThisTurn = 0
      })
    }
    return this.wasCrowded || this.readsThisTurn >= crowd
  }

  private countRead(): void {
    if (++this.sampled < SAMPLE) return
    const reads = diskReads()
    this.isCold = reads - this.diskReads > SAMPLE * COLD_SHARE
    this.diskReads = reads
    this.sampled = 0
  }

  /** Each filter saves one read a lookup, so the budget goes to the smallest. */
  private async fitFilters(): Promise<void> {
    let room = this.filterMemory
    const fitting: Run[] = []
    for (const run of this.runs.toSorted((a, b) => a.filterBytes - b.filterBytes)) {
      room -= run.filterBytes
      if (room < 0) run.dropFilter()
      else if (!run.filter && !run.damage) fitting.push(run)
    }
    for (const run of fitting) {
      try {
        run.filter = await run.readFilter()
      } catch (error) {
        this.logger.error({ code: codeOf(error), error: messageOf(error) }, 'a run goes without its filter')
      }
    }
  }
}
