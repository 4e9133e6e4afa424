import type { Chain } from '../../catalog/chain/chain.js'
import type { Command } from '../../catalog/records/sync-records.js'
import { codeOf, messageOf } from '../../errors.js'
import { StoreError } from '../../store/store.js'
import type { IngestDependencies } from '../dependencies.js'
import { Runner } from './runner.js'

/** This node's runners, at most one for a publisher, and only for publishers that it owns. */
export class Runners {
  isStopped = false
  /** Publishers whose announces may have been missed. The next runner of each reads its head, whatever its record says. */
  readonly unchecked = new Set<string>()
  private readonly runners = new Map<string, Runner>()
  /** Publishers whose runner is being started or ended. */
  private readonly changing = new Map<string, Promise<unknown>>()

  /** `onFree` is told of a publisher whose runner has ended, or could not start. */
  constructor(
    private readonly deps: IngestDependencies,
    private readonly onFree: (publisher: string) => void
  ) {}

  /** Resolves once the command's effect is stored. False when its publisher is another node's to work on. */
  async execute(command: Command): Promise<boolean> {
    const { catalog, config, ownership } = this.deps
    if (ownership.isShared && !config().ingest.enabled) return false
    try {
      const runner = await this.use(command.publisher, (each) => each.execute(command).then(() => each))
      if (!runner) return false
      await catalog.recordStore.flushedTogether(command.publisher)
      // If the publisher was lost a moment ago, the write has failed and left nothing to flush.
      return !ownership.isShared || this.runners.get(command.publisher) === runner
    } catch (error) {
      if (codeOf(error) === 'ERR_LEASE_LOST') return false
      throw error
    }
  }

  /** Runs `work` on a publisher's chain, beside its sync. Gives nothing when the publisher is another node's to work on. */
  withChain<T>(publisher: string, work: (chain: Chain) => Promise<T>): Promise<T | undefined> {
    return this.use(publisher, (runner) => runner.withChain(work))
  }

  get(publisher: string): Runner | undefined {
    return this.runners.get(publisher)
  }

  all(): Iterable<Runner> {
    return this.runners.values()
  }

  /** Whether the publisher has a runner, even one that is being started or ended. */
  has(publisher: string): boolean {
    return this.runners.has(publisher) || this.changing.has(publisher)
  }

  start(publisher: string): void {
    this.use(publisher, async () => {}).catch(this.logFailure)
  }

  async stop(): Promise<void> {
    this.isStopped = true
    this.deps.ownership.stop()
    // A runner that is being started is ended in a further turn of this loop.
    while (this.runners.size + this.changing.size > 0) {
      for (const runner of this.runners.values()) if (!this.changing.has(runner.publisher)) this.end(runner)
      await Promise.allSettled(this.changing.values())
    }
  }

  /** For a failure that has no caller to tell. */
  readonly logFailure = (error: unknown): void => {
    if (!this.isStopped)
      this.deps.logger.warn({ code: codeOf(error), error: messageOf(error) }, 'the work on a publisher could not be started or ended')
  }

  /** Calls `work` with the publisher's runner, which is started if need be. Gives nothing when another node owns the publisher. */
  private async use<T>(publisher: string, work: (runner: Runner) => Promise<T>): Promise<T | undefined> {
    while (this.changing.has(publisher)) await this.changing.get(publisher)?.catch(() => {})
    if (this.isStopped) throw new StoreError('ERR_STORE_CLOSED', 'the indexer is stopping')
    const runner = this.runners.get(publisher) ?? (await this.change(publisher, this.create(publisher)))
    return runner && work(runner)
  }

  /** Makes other calls wait for `work`, which starts or ends the publisher's runner. */
  private change<T>(publisher: string, work: Promise<T>): Promise<T> {
    const done = work.finally(() => {
      this.changing.delete(publisher)
      if (!this.runners.has(publisher)) this.onFree(publisher)
    })
    this.changing.set(publisher, done)
    return done
  }

  private async create(publisher: string): Promise<Runner | undefined> {
    // A publisher that another node owns is not asked for again only to read its head.
    const wasUnchecked = this.unchecked.delete(publisher)
    const owned = await this.deps.ownership.acquire(publisher)
    if (!owned) return undefined
    if (owned.lost?.aborted) return this.deps.ownership.giveUp(publisher, Promise.resolve()).then(() => undefined)
    const runner: Runner = new Runner(publisher, this.deps, owned.lost, () => this.end(runner))
    this.runners.set(publisher, runner)
    runner.resume(this.unchecked.delete(publisher) || wasUnchecked)
    owned.lost?.addEventListener('abort', () => this.end(runner))
    return runner
  }

  private end(runner: Runner): void {
    const { publisher } = runner
    if (this.runners.get(publisher) !== runner) return
    const stopping = runner.stop()
    this.runners.delete(publisher)
    this.change(publisher, this.deps.ownership.giveUp(publisher, stopping)).catch(this.logFailure)
  }
}
