/** Decides which publishers' advertisements are written now. It works behind ingest, which never waits for it. */
import type { EventEmitter } from 'node:events'
import { LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import { messageOf } from '../../errors.js'
import type { Ingester } from '../../ingest/intake/ingester.js'
import type { NodeEvents } from '../../ingest/types.js'
import type { MirrorStatus } from '../types.js'
import { backoff } from '../../util/backoff.js'
import { repeat } from '../../util/repeat.js'
import { sharedController } from '../../util/shared-controller.js'
import { Semaphore } from '../../util/semaphore.js'
import { type ChainDependencies, ChainWriter } from './chain-writer.js'
import { Progress } from './progress.js'
import { Tee, type TeedEntries } from './tee.js'
import { Throttle } from './throttle.js'
import { Unavailable } from './unavailable.js'

const LOOK_MS = 200
const SAVE_MS = 5000
const PUBLISHERS_AT_ONCE = 16
const FILES_AT_ONCE = 16
/** A publisher that is being synced gets a page written only this often. */
const WHILE_SYNCING_MS = 10_000
/** A cluster's nodes number their rows from different ranges, so a new row may lie below the cursor. All are read again this often. */
const CLUSTER_PASS_MS = 86_400_000

type WriterDependencies = Omit<ChainDependencies, 'signal' | 'fileTurns' | 'isSyncing' | 'tee' | 'throttle' | 'onWritten'> & {
  path?: string
  events: EventEmitter<NodeEvents>
  ingest: Pick<Ingester, 'publisherStatus'>
}

interface Wait {
  failures: number
  due: number
}

interface Work {
  writer: ChainWriter
  /** The chain's record when all its rows were dealt with. Any change to the chain replaces that record. */
  doneFor?: object
  retryWait: Wait
  /** No new rows are read until the next retry. */
  isStuck: boolean
  lastTurn: number
  /** In a cluster: when it last began at the first row. */
  passBegan: number
}

export class Writer {
  readonly tee = new Tee((entries) => this.writeTeed(entries))
  private readonly controller = sharedController()
  private readonly dependencies: WriterDependencies & ChainDependencies
  private readonly progress: Progress
  private readonly loaded: Promise<void>
  private readonly works = new Map<string, Work>()
  private readonly running = new Map<string, Promise<void>>()
  private readonly stops: (() => Promise<void>)[]
  /** The publishers that wait for a turn, the next one last. */
  private line: string[] = []
  private mirrorWait: Wait & { error?: string } = { failures: 0, due: 0 }
  private written = 0

  constructor(dependencies: WriterDependencies) {
    const { compress, s3Endpoint } = dependencies.config().mirror
    this.dependencies = {
      ...dependencies,
      signal: this.controller.signal,
      throttle: new Throttle(),
      tee: this.tee,
      fileTurns: new Semaphore(FILES_AT_ONCE),
      isSyncing: (publisher) => dependencies.ingest.publisherStatus(publisher)?.state === 'syncing',
      onWritten: () => this.written++
    }
    dependencies.events.on('entries', this.dependencies.throttle.noteIngest)
    this.progress = new Progress(dependencies.path, `${dependencies.store.location} ${compress} ${s3Endpoint}`.trim())
    this.loaded = this.progress.load()
    this.stops = [
      repeat('writing the mirror', LOOK_MS, dependencies.logger, () => this.loaded.then(() => this.look())),
      repeat("saving the mirror's progress", SAVE_MS, dependencies.logger, () => this.save())
    ]
  }

  status(): NonNullable<MirrorStatus['write']> {
    const publishers = this.publishers()
    const hasRetries = (publisher: string): boolean => Boolean(this.works.get(publisher)?.writer.cursor.retries.length)
    const retrying = publishers.find(hasRetries)
    return {
      location: this.dependencies.store.location,
      written: this.written,
      publishersBehind: publishers.filter((publisher) => this.hasNew(publisher) || hasRetries(publisher)).length,
      error: this.mirrorWait.error ?? (retrying && this.works.get(retrying)?.writer.error)
    }
  }

  async stop(): Promise<void> {
    this.controller.abort()
    this.dependencies.events.off('entries', this.dependencies.throttle.noteIngest)
    await Promise.all([...this.stops.map((stop) => stop()), this.tee.stop(), ...this.running.values()])
    await this.save().catch(() => {})
  }

  private async save(): Promise<void> {
    await this.loaded
    await this.progress.save((publisher) => this.dependencies.resident.chains.has(publisher))
  }

  private publishers(): string[] {
    const { resident, policy } = this.dependencies
    return [...resident.chains.keys()].filter((publisher) => publisher !== LOCAL_PUBLISHER && policy.isAllowed(publisher))
  }

  private hasNew(publisher: string): boolean {
    return this.works.get(publisher)?.doneFor !== this.dependencies.resident.chains.get(publisher)
  }

  private workOf(publisher: string): Work {
    let work = this.works.get(publisher)
    if (!work) {
      const writer = new ChainWriter(publisher, this.progress.of(publisher), this.dependencies)
      work = { writer, retryWait: { failures: 0, due: 0 }, isStuck: false, lastTurn: performance.now(), passBegan: -Infinity }
      this.works.set(publisher, work)
    }
    return work
  }

  /** Whatever fails here is left to the chain's writer. */
  private async writeTeed(entries: TeedEntries): Promise<boolean> {
    if (this.mirrorWait.failures > 0) return false
    try {
      await this.loaded
      return await this.workOf(entries.publisher).writer.files.writeTeed(entries)
    } catch (error) {
      if (!(error instanceof Unavailable)) this.noteFailure(error)
      return false
    }
  }

  private look(): void {
    if (this.line.length === 0) this.line = this.publishers().reverse()
    this.startSome()
  }

  private startSome(): void {
    if (this.controller.signal.aborted || performance.now() < this.mirrorWait.due || this.dependencies.catalog.store.fault()) return
    while (this.running.size < (this.mirrorWait.failures > 0 ? 1 : PUBLISHERS_AT_ONCE) && this.line.length > 0) {
      const publisher = this.line.pop() as string
      const work = this.workOf(publisher)
      if (this.running.has(publisher) || !this.isDue(publisher, work)) continue
      const turn = this.turn(publisher, work).catch((error: unknown) => this.noteFailure(error))
      this.running.set(
        publisher,
        turn.then(() => {
          this.running.delete(publisher)
          if (this.isDue(publisher, work)) this.line.unshift(publisher)
          this.startSome()
        })
      )
    }
  }

  private isDue(publisher: string, work: Work): boolean {
    const { catalog, resident, isSyncing } = this.dependencies
    const { writer } = work
    const now = performance.now()
    if (catalog.store.cluster && now - work.passBegan > CLUSTER_PASS_MS && !this.running.has(publisher)) {
      work.passBegan = now
      writer.cursor.last = work.doneFor = undefined
    }
    const hasWork = (this.hasNew(publisher) && !work.isStuck) || (writer.cursor.retries.length > 0 && now >= work.retryWait.due)
    if (!hasWork || now < writer.files.blocks.closedUntil) return false
    const record = resident.publishers.get(publisher)
    if (record?.closed?.some(({ until }) => until > catalog.recordStore.clock.now())) return false
    if (!isSyncing(publisher)) return true
    // A publisher with a rate limit is left to ingest until its sync ends.
    return now - work.lastTurn > WHILE_SYNCING_MS && writer.files.blocks.requestsPerSecond === 0
  }

  private async turn(publisher: string, work: Work): Promise<void> {
    const { writer } = work
    const chain = this.dependencies.resident.chains.get(publisher)
    const hadRetries = writer.cursor.retries.length > 0
    if (hadRetries && performance.now() >= work.retryWait.due) {
      work.retryWait = (await writer.retry()) ? { failures: 0, due: 0 } : this.after(work.retryWait)
      work.isStuck = false
    }
    if (this.hasNew(publisher) && !work.isStuck) {
      const outcome = await writer.writeNew()
      if (outcome === 'done') work.doneFor = chain
      work.isStuck = outcome === 'stuck'
      if (!hadRetries) work.retryWait = this.after({ failures: 0, due: 0 })
    }
    work.lastTurn = performance.now()
    if (work.lastTurn >= this.mirrorWait.due) this.mirrorWait = { failures: 0, due: 0 }
  }

  private after({ failures }: Wait): Wait {
    return { failures: failures + 1, due: performance.now() + backoff(this.dependencies.config().ingest, failures + 1, Math.random()) }
  }

  private noteFailure(error: unknown): void {
    const { logger, signal, store } = this.dependencies
    if (signal.aborted || performance.now() < this.mirrorWait.due) return
    if (this.mirrorWait.failures === 0)
      logger.warn({ mirror: store.location, error: messageOf(error) }, 'the mirror cannot be written; ingest goes on, and it will catch up')
    this.mirrorWait = { ...this.after(this.mirrorWait), error: messageOf(error) }
  }
}
