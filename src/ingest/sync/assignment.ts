import { type EventEmitter, setMaxListeners } from 'node:events'
import type { Catalog } from '../../catalog/catalog.js'
import { Chain } from '../../catalog/chain.js'
import type { ChainEvent } from '../../catalog/transaction.js'
import { type Key, keys } from '../../catalog/records.js'
import type { Failure, PublisherRecord, Retry } from '../../catalog/sync-records.js'
import type { Config } from '../../config/schema.js'
import { codeOf, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import type { Policy } from '../../policy/policy.js'
import type { NodeEvents, Stage } from '../../services.js'
import { FetchError, type Transport } from '../../transport/transport.js'
import { changed } from '../../util/changed.js'
import type { Decoder } from '../workers/decoder.js'
import type { Backpressure } from '../entries/backpressure.js'
import type { Verifier } from '../workers/verifier.js'
import { backoff, publisherSettings } from '../settings.js'

/** What the work on every publisher shares. */
export interface IngestParts {
  catalog: Catalog
  policy: Policy
  transport: Transport
  decoder: Decoder
  verifier: Verifier
  backpressure: Backpressure
  events: EventEmitter<NodeEvents>
  logger: Logger
  config: () => Config
  /** What the node as a whole must not do now: a freeze holds entries, a full disk everything. */
  held: () => 'entries' | 'all' | undefined
}

/** Has whatever has failed be retried now. Unless `always`, that is done only now and then. */
export type Hurry = (always: boolean) => Promise<void>

type Progress = PublisherRecord['progress']

export const NO_PROGRESS: Progress = { advertisements: 0, chunks: 0, multihashes: 0, bytes: 0 }

/** The longest `Retry-After` that is honoured in full. */
export const MAX_RETRY_AFTER_MS = 3_600_000

/** The address at which an error arose. */
export const addressOfError = new WeakMap<object, string>()

interface AssignmentListener {
  onEvent: (event: ChainEvent) => void
  /** There may be new work to start. */
  onChange: () => void
  /** A task failed in a way that it could not record. */
  onCrash: (error: unknown) => void
}

/** One node's hold on one publisher: what the tasks that work on it share. */
export class Assignment {
  readonly publisher: string
  readonly parts: IngestParts
  readonly chain: Chain
  readonly key: Key<PublisherRecord>
  /** Those under way. */
  readonly tasks = new Set<Promise<void>>()
  private readonly lease: AbortSignal | undefined
  private readonly listener: AssignmentListener
  private controller = Assignment.newController()

  constructor(publisher: string, parts: IngestParts, lease: AbortSignal | undefined, listener: AssignmentListener) {
    this.publisher = publisher
    this.parts = parts
    this.lease = lease
    this.listener = listener
    this.key = keys.publisher(publisher)
    this.chain = new Chain(publisher, parts.catalog.recordStore, parts.catalog.directory, listener.onEvent, lease)
  }

  private static newController(): AbortController {
    const controller = new AbortController()
    setMaxListeners(0, controller.signal)
    return controller
  }

  /** For a task that starts now. */
  get signal(): AbortSignal {
    return this.controller.signal
  }

  get record(): PublisherRecord {
    const record = this.parts.catalog.directory.publishers.get(this.publisher)
    return record ?? { created: Date.now(), worked: [], announced: [], hints: [], progress: NO_PROGRESS }
  }

  get settings(): Config['ingest'] {
    return publisherSettings(this.parts.config().ingest, this.parts.catalog.directory, this.publisher)
  }

  spawn(work: () => Promise<void>): void {
    const task = work()
      .catch(this.listener.onCrash)
      .finally(() => {
        this.tasks.delete(task)
        this.changed()
      })
    this.tasks.add(task)
  }

  changed(): void {
    this.listener.onChange()
  }

  /** Ends the tasks under way. They record no failure, and what they leave undone stays on record. */
  interrupt(): void {
    this.controller.abort()
    this.controller = Assignment.newController()
  }

  update(changes: Partial<PublisherRecord>): void {
    this.lease?.throwIfAborted()
    this.parts.catalog.recordStore.commit(this.publisher, [{ key: this.key, value: changed(this.record, changes) }])
  }

  /** The publisher has served a block. */
  progressed(advertisements: number, chunks: number, multihashes: number, bytes: number): void {
    const { progress } = this.record
    this.update({
      lastContact: Date.now(),
      progress: {
        startTime: progress.startTime,
        advertisements: progress.advertisements + advertisements,
        chunks: progress.chunks + chunks,
        multihashes: progress.multihashes + multihashes,
        bytes: progress.bytes + bytes
      }
    })
  }

  /** Reports a failure, the `failures`th in a row, and says when to try again. */
  failed(stage: Stage, error: unknown, failures: number, cid?: string): Required<Retry> {
    const code = codeOf(error) ?? 'ERR_UNEXPECTED'
    const failure: Failure = {
      stage: code.startsWith('ERR_STORE') || code === 'ERR_WORKER' ? 'store' : stage,
      code,
      message: messageOf(error),
      address: addressOfError.get(Object(error) as object) || undefined,
      cid,
      time: Date.now()
    }
    const level = failure.stage === 'store' || code === 'ERR_UNEXPECTED' ? 'error' : failures === 1 ? 'warn' : 'debug'
    this.parts.logger[level](
      { publisher: this.publisher, ...failure, time: undefined, message: undefined, error: failure.message },
      'a sync failed; it will be retried'
    )
    this.parts.events.emit('failure', { publisher: this.publisher, stage: failure.stage, code, message: failure.message })
    const asked = Math.min((error instanceof FetchError && error.retryAfter) || 0, MAX_RETRY_AFTER_MS)
    return { failures, due: failure.time + Math.max(asked, backoff(this.settings, failures)), error: failure }
  }
}
