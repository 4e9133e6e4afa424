/** Decides which publishers' advertisements are written now. It works behind ingest, which never waits for it. */
import { LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import { messageOf } from '../../errors.js'
import { createTransport } from '../../transport/create.js'
import type { Transport } from '../../transport/transport.js'
import { backoff } from '../../util/backoff.js'
import { repeat } from '../../util/repeat.js'
import { Semaphore } from '../../util/semaphore.js'
import { sharedController } from '../../util/shared-controller.js'
import type { Decoder } from '../decoder.js'
import type { MirrorDependencies } from '../mirrors.js'
import type { MirrorReader } from '../reader.js'
import type { WritableStore } from '../stores/store.js'
import type { MirrorStatus } from '../types.js'
import { ChainWriter } from './chain-writer.js'
import { Progress } from './progress.js'
import { Pruner } from './pruner.js'
import { Tee, type TeedEntries } from './tee.js'
import { Throttle } from './throttle.js'
import { Unavailable } from './unavailable.js'

const LOOK_MS = 200
const SAVE_MS = 5000
const PRUNE_MS = 1000
const PUBLISHERS_AT_ONCE = 16
const FILES_AT_ONCE = 16

interface WriterDependencies extends MirrorDependencies {
  store: WritableStore
  /** Its own, so that it keeps its own place in each file. It closes them. */
  readers: MirrorReader[]
  decoder: Decoder
}

export interface Wait {
  failures: number
  due: number
}

export class Writer {
  readonly tee: Tee
  readonly throttle = new Throttle()
  /** Shared by all publishers. */
  readonly fileTurns = new Semaphore(FILES_AT_ONCE)
  readonly transport: Transport
  written = 0
  private readonly pruner = new Pruner(this)
  private readonly controller = sharedController()
  readonly signal: AbortSignal = this.controller.signal
  private readonly progress: Progress
  private readonly loaded: Promise<void>
  private readonly chains = new Map<string, ChainWriter>()
  private readonly running = new Map<string, Promise<void>>()
  private readonly stops: (() => Promise<void>)[]
  /** The publishers that wait for a turn, the next one last. */
  private line: string[] = []
  private mirrorWait: Wait & { error?: string } = { failures: 0, due: 0 }

  constructor(readonly deps: WriterDependencies) {
    const { config, events, host, logger, ownPorts, path, store } = deps
    const { compress, keepRemoved, s3Endpoint } = config().mirror
    this.tee = new Tee((entries) => this.writeTeed(entries), config().memory.mirrorCache)
    this.transport = createTransport({ host, ownPorts, limits: () => config().limits })
    events.on('entries', this.throttle.noteIngest)
    this.progress = new Progress(path, `${store.location} ${compress} ${s3Endpoint}`.trim())
    this.loaded = this.progress.load()
    this.stops = [
      repeat('writing the mirror', LOOK_MS, logger, () => this.loaded.then(() => this.look())),
      repeat('deleting removed entries from the mirror', Math.min(PRUNE_MS, keepRemoved), logger, () => this.prune()),
      repeat("saving the mirror's progress", SAVE_MS, logger, () => this.save())
    ]
  }

  status(): NonNullable<MirrorStatus['write']> {
    const publishers = this.publishers()
    const retrying = publishers.map((publisher) => this.chains.get(publisher)).find((chain) => chain?.hasRetries)
    return {
      location: this.deps.store.location,
      written: this.written,
      pruned: this.pruner.pruned,
      failing: this.mirrorWait.failures > 0,
      publishersBehind: publishers.filter((publisher) => this.chains.get(publisher)?.isBehind ?? true).length,
      error: this.mirrorWait.error ?? retrying?.error
    }
  }

  async stop(): Promise<void> {
    this.controller.abort()
    this.deps.events.off('entries', this.throttle.noteIngest)
    await Promise.all([...this.stops.map((stop) => stop()), this.tee.stop(), ...this.running.values()])
    await this.save().catch(() => {})
    await Promise.allSettled([this.transport, ...this.deps.readers].map((each) => each.close()))
  }

  private async save(): Promise<void> {
    await this.loaded
    await this.progress.save((publisher) => this.deps.catalog.resident.chains.has(publisher))
  }

  private async prune(): Promise<void> {
    for (const [publisher, chain] of this.chains) {
      if (this.mirrorWait.failures > 0 || this.deps.catalog.store.fault()) return
      if (!chain.isBehind) await this.pruner.prune(publisher, this.progress.of(publisher))
    }
  }

  private publishers(): string[] {
    const { catalog, policy } = this.deps
    return [...catalog.resident.chains.keys()].filter((publisher) => publisher !== LOCAL_PUBLISHER && policy.isAllowed(publisher))
  }

  private chainOf(publisher: string): ChainWriter {
    const chain = this.chains.get(publisher) ?? new ChainWriter(publisher, this.progress.of(publisher), this)
    this.chains.set(publisher, chain)
    return chain
  }

  /** Whatever fails here is left to the chain's writer. */
  private async writeTeed(entries: TeedEntries): Promise<boolean> {
    if (this.mirrorWait.failures > 0) return false
    try {
      await this.loaded
      return await this.chainOf(entries.publisher).files.writeTeed(entries)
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
    if (this.signal.aborted || performance.now() < this.mirrorWait.due || this.deps.catalog.store.fault()) return
    while (this.running.size < (this.mirrorWait.failures > 0 ? 1 : PUBLISHERS_AT_ONCE) && this.line.length > 0) {
      const publisher = this.line.pop() as string
      const chain = this.chainOf(publisher)
      if (!this.running.has(publisher) && chain.isDue()) this.running.set(publisher, this.turn(chain))
    }
  }

  private async turn(chain: ChainWriter): Promise<void> {
    try {
      await chain.turn()
      if (performance.now() >= this.mirrorWait.due) this.mirrorWait = { failures: 0, due: 0 }
    } catch (error) {
      this.noteFailure(error)
    }
    this.running.delete(chain.publisher)
    if (chain.isDue()) this.line.unshift(chain.publisher)
    this.startSome()
  }

  /** The wait after one more failure. */
  after({ failures }: Wait): Wait {
    return { failures: failures + 1, due: performance.now() + backoff(this.deps.config().ingest, failures + 1, Math.random()) }
  }

  private noteFailure(error: unknown): void {
    const { logger, store } = this.deps
    if (this.signal.aborted || performance.now() < this.mirrorWait.due) return
    if (this.mirrorWait.failures === 0)
      logger.warn({ mirror: store.location, error: messageOf(error) }, 'the mirror cannot be written; ingest goes on, and it will catch up')
    this.mirrorWait = { ...this.after(this.mirrorWait), error: messageOf(error) }
  }
}
