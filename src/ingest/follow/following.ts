import type { Config } from '../../config/schema.js'
import { messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import type { Ingester } from '../intake/ingester.js'
import { type Clock, sleep } from '../../util/clock.js'
import { backoff } from '../../util/backoff.js'
import { repeat } from '../../util/repeat.js'
import { retryAfterOf } from '../failures.js'
import { ChangeFeed } from './changes.js'
import { importFrom } from './import-publishers.js'
import { RemoteIndexer } from './remote-indexer.js'

/** How often changes are asked for, and the configuration is looked at. */
const TICK_MS = 1000
/** A feed that has worked is tried this often while it fails, so that a follower is current soon after the other node's restart. */
const LONGEST_FEED_RETRY_MS = 3000

interface FollowDependencies {
  ingest: Pick<Ingester, 'importPublisher' | 'announce'>
  config: () => Config
  logger: Logger
  clock: Clock
}

/** Keeps up with one indexer: its whole list of providers at every `follow.interval`, and its changes in between if it tells of those. */
class Follower {
  private readonly indexer: RemoteIndexer
  private readonly stopping = new AbortController()
  private readonly running: Promise<unknown>

  constructor(
    url: string,
    private readonly deps: FollowDependencies
  ) {
    this.indexer = new RemoteIndexer(url)
    this.running = Promise.all([this.keepReadingChanges(), this.keepImporting()])
  }

  async stop(): Promise<void> {
    this.stopping.abort()
    await this.indexer.close()
    await this.running
  }

  private async keepImporting(): Promise<void> {
    const { ingest, logger } = this.deps
    const { signal } = this.stopping
    for (let failures = 0; !signal.aborted;) {
      try {
        logger.info({ indexer: this.indexer.origin, ...(await importFrom(this.indexer, ingest, signal)) }, 'imported publishers')
        failures = 0
        await this.pause(Infinity)
      } catch (error) {
        if (!signal.aborted) logger.warn({ error: messageOf(error) }, 'cannot follow an indexer')
        await this.pauseAfter(error, ++failures, Infinity)
      }
    }
  }

  /** An indexer without the route is asked again at every `follow.interval`, as it may have been replaced. */
  private async keepReadingChanges(): Promise<void> {
    const { ingest, logger } = this.deps
    const { signal } = this.stopping
    const feed = new ChangeFeed(this.indexer, ingest)
    for (let failures = 0, hasFeed = false; !signal.aborted;) {
      try {
        hasFeed = await feed.read(signal)
        failures = 0
        await this.pause(hasFeed ? TICK_MS : Infinity)
      } catch (error) {
        if (!signal.aborted && hasFeed && failures === 0) logger.warn({ error: messageOf(error) }, 'cannot follow an indexer')
        await this.pauseAfter(error, ++failures, hasFeed ? LONGEST_FEED_RETRY_MS : Infinity)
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

/** Follows each of `follow.indexers`. A reload takes effect within a second. */
export function startFollowing(deps: FollowDependencies): { stop(): Promise<void> } {
  const { config, logger } = deps
  const followers = new Map<string, Follower>()

  async function keepOnly(urls: string[]): Promise<void> {
    for (const url of urls) if (!followers.has(url)) followers.set(url, new Follower(url, deps))
    const unwanted = [...followers].filter(([url]) => !urls.includes(url))
    for (const [url] of unwanted) followers.delete(url)
    await Promise.all(unwanted.map(([, follower]) => follower.stop()))
  }

  const stop = repeat('following', TICK_MS, logger, () => keepOnly(config().ingest.enabled ? config().follow.indexers : []))
  return { stop: () => stop().then(() => keepOnly([])) }
}
