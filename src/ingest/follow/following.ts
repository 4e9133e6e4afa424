import { z } from 'zod'
import type { Config } from '../../config/schema.js'
import { messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import type { Ingester } from '../intake/ingester.js'
import { type Clock, sleep } from '../../util/clock.js'
import { backoff } from '../../util/backoff.js'
import { parseAs } from '../../util/parse-as.js'
import { repeat } from '../../util/repeat.js'
import { retryAfterOf } from '../failures.js'
import { ChangeFeed } from './changes.js'
import { importFrom } from './import-publishers.js'
import { Lag } from './lag.js'
import { type Moderation, readModeration } from './moderation-feed.js'
import { followedUrls, RemoteIndexer } from './remote-indexer.js'

/** How often changes are asked for, and the configuration is looked at. */
const TICK_MS = 1000
/** A feed that has worked is tried this often while it fails, so that a follower is current soon after the other node's restart. */
const LONGEST_FEED_RETRY_MS = 3000
const STATS = { shape: z.object({ EntriesCount: z.int().min(0) }), bytes: 4096, timeoutMs: 2000 }

type Intake = Pick<Ingester, 'importPublisher' | 'announce'>

interface FollowDependencies {
  ingest: Intake
  /** Makes the blocks, allows and removals of a replica those of its source. */
  replicate: (moderation: Moderation) => Promise<void>
  config: () => Config
  logger: Logger
  clock: Clock
}

/** What is known of an indexer that is followed. */
export interface Followed {
  readonly origin: string
  /** This node is its replica. */
  readonly isSource: boolean
  /** Whether the latest request of each kind has succeeded. Undefined before any has ended. */
  readonly isUp: boolean | undefined
  /** Whether its publishers, and a source's blocks and removals, have been taken since the start. */
  readonly hasBeenRead: boolean
  readonly lag: Lag
  /** Undefined unless it is an ipnid, whose count is exact, and answers. */
  entryCount(signal: AbortSignal): Promise<number | undefined>
}

/**
 * Keeps up with one indexer: its whole list of providers at every `follow.interval`, and its changes in between if it tells of those.
 * A replica also keeps up with its blocks and removals, and asks for those first, so that it fetches nothing that they rule out.
 */
class Follower implements Followed {
  readonly lag = new Lag()
  private readonly indexer: RemoteIndexer
  private readonly intake: Intake
  private readonly stopping = new AbortController()
  private readonly running: Promise<unknown>
  /** Whether the latest request of each kind has succeeded, and the kinds of which any has. */
  private readonly outcomes = new Map<'providers' | 'changes' | 'moderation', boolean>()
  private readonly taken = new Set<'providers' | 'moderation'>()
  private hasFeed = false

  constructor(
    url: string,
    readonly isSource: boolean,
    private readonly deps: FollowDependencies
  ) {
    const { ingest, clock } = deps
    const note = (publisher: string) => (): void => this.lag.note(publisher, clock.wallTime())
    this.indexer = new RemoteIndexer(url)
    this.intake = {
      importPublisher: (publisher, addresses, scope) => ingest.importPublisher(publisher, addresses, scope).then(note(publisher)),
      announce: (announcement) => ingest.announce(announcement).then(note(announcement.publisher))
    }
    let replicating: Promise<void> | undefined
    const asked = new Promise<void>((resolve) => (isSource ? (replicating = this.keepReplicating(resolve)) : resolve()))
    this.running = Promise.all([replicating, asked.then(() => Promise.all([this.keepReadingChanges(), this.keepImporting()]))])
  }

  get origin(): string {
    return this.indexer.origin
  }

  get isUp(): boolean | undefined {
    return this.outcomes.size === 0 ? undefined : [...this.outcomes.values()].every(Boolean)
  }

  get hasBeenRead(): boolean {
    return (!this.isSource || this.taken.has('moderation')) && this.taken.has('providers')
  }

  async entryCount(signal: AbortSignal): Promise<number | undefined> {
    if (!this.hasFeed) return undefined
    const controller = new AbortController()
    const abort = (): void => controller.abort()
    const timer = this.deps.clock.after(STATS.timeoutMs, abort)
    signal.addEventListener('abort', abort)
    const answer = await this.indexer.get('/stats', STATS.bytes, controller.signal).catch(() => undefined)
    timer.cancel()
    signal.removeEventListener('abort', abort)
    return answer && parseAs(STATS.shape, answer.text)?.EntriesCount
  }

  async stop(): Promise<void> {
    this.stopping.abort()
    await this.indexer.close()
    await this.running
  }

  private async keepImporting(): Promise<void> {
    const { logger } = this.deps
    const { signal } = this.stopping
    for (let failures = 0; !signal.aborted;) {
      try {
        logger.info({ indexer: this.origin, ...(await importFrom(this.indexer, this.intake, signal)) }, 'imported publishers')
        failures = 0
        this.outcomes.set('providers', true)
        this.taken.add('providers')
        await this.pause(Infinity)
      } catch (error) {
        if (!signal.aborted) logger.warn({ error: messageOf(error) }, 'cannot follow an indexer')
        this.outcomes.set('providers', false)
        await this.pauseAfter(
          error,
          ++failures,
          this.isSource && this.outcomes.get('moderation') === false ? LONGEST_FEED_RETRY_MS : Infinity
        )
      }
    }
  }

  /** An indexer without the route is asked again at every `follow.interval`, as it may have been replaced. A source is an ipnid, and has it. */
  private async keepReadingChanges(): Promise<void> {
    const { logger } = this.deps
    const { signal } = this.stopping
    const feed = new ChangeFeed(this.indexer, this.intake)
    for (let failures = 0; !signal.aborted;) {
      try {
        this.hasFeed = await feed.read(signal)
        failures = 0
        this.outcomes.set('changes', true)
        await this.pause(this.hasFeed ? TICK_MS : Infinity)
      } catch (error) {
        if (!signal.aborted && this.hasFeed && failures === 0) logger.warn({ error: messageOf(error) }, 'cannot follow an indexer')
        if (this.hasFeed) this.outcomes.set('changes', false)
        await this.pauseAfter(error, ++failures, this.hasFeed || this.isSource ? LONGEST_FEED_RETRY_MS : Infinity)
      }
    }
  }

  /** A list that has not changed is taken again at every `follow.interval`, as a resync here may have undone a removal. */
  private async keepReplicating(onAsked: () => void): Promise<void> {
    const { clock, config, logger, replicate } = this.deps
    const { signal } = this.stopping
    let known: { etag?: string; time: number } | undefined
    let logged: string | undefined
    for (let failures = 0; !signal.aborted;) {
      try {
        const { token, interval } = config().follow
        const news = await readModeration(
          this.indexer,
          token,
          known && clock.now() < known.time + interval ? known.etag : undefined,
          signal
        )
        if (news) await replicate(news.moderation)
        if (news) known = { etag: news.etag, time: clock.now() }
        ;[failures, logged] = [0, undefined]
        this.outcomes.set('moderation', true)
        this.taken.add('moderation')
        onAsked()
        await this.pause(TICK_MS)
      } catch (error) {
        if (!signal.aborted && logged !== messageOf(error))
          logger.error({ error: messageOf(error) }, "cannot take the source's blocks and removals")
        logged = messageOf(error)
        this.outcomes.set('moderation', false)
        onAsked()
        await this.pauseAfter(error, ++failures, LONGEST_FEED_RETRY_MS)
      }
    }
  }

  private pauseAfter(error: unknown, failures: number, longest: number): Promise<void> {
    const { clock, config } = this.deps
    const retry = Math.min(backoff(config().ingest, failures, clock.random()), longest)
    return this.pause(retry, retryAfterOf(error instanceof Error ? error.cause : undefined))
  }

  /** Waits for `ms` or for `follow.interval`, whichever is shorter, and at least for `least`. */
  private async pause(ms: number, least = 0): Promise<void> {
    const { clock, config } = this.deps
    const { signal } = this.stopping
    const start = clock.now()
    const left = (): number => start + Math.max(least, Math.min(ms, config().follow.interval)) - clock.now()
    while (!signal.aborted && left() > 0) await sleep(clock, Math.min(left(), TICK_MS), signal).catch(() => {})
  }
}

/** Follows `follow.replicaOf` and each of `follow.indexers`. A reload takes effect within a second. */
export function startFollowing(deps: FollowDependencies): { followed(): Followed[]; stop(): Promise<void> } {
  const { config, logger } = deps
  const followers = new Map<string, Follower>()
  const isSource = (url: string): boolean => url === config().follow.replicaOf
  const wanted = (): string[] => (config().ingest.enabled ? followedUrls(config()) : [])
  let stopping: Promise<unknown> = Promise.resolve()
  let isStopped = false

  function keepOnly(urls: string[]): Followed[] {
    const unwanted = [...followers].filter(([url, follower]) => !urls.includes(url) || follower.isSource !== isSource(url))
    for (const [url] of unwanted) followers.delete(url)
    if (unwanted.length > 0) stopping = Promise.all([stopping, ...unwanted.map(([, follower]) => follower.stop())])
    for (const url of urls) if (!followers.has(url)) followers.set(url, new Follower(url, isSource(url), deps))
    return [...followers.values()]
  }

  const followed = (): Followed[] => keepOnly(isStopped ? [] : wanted())
  const stopLooking = repeat('following', TICK_MS, logger, async () => void followed())
  return {
    followed,
    async stop() {
      isStopped = true
      followed()
      await Promise.all([stopLooking(), stopping])
    }
  }
}
