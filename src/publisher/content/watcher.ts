/** Keeps one path published as it changes. */
import { stat } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import { codeOf, messageOf } from '../../errors.js'
import { withPendingSets } from '../chain/block-sets.js'
import type { Watching } from '../folder/differences.js'
import { FolderEvents } from '../folder/folder-events.js'
import type { Manifest } from '../folder/manifest.js'
import type { AddOptions } from '../types.js'
import { GATEWAY, publishStaged, stage } from './add-paths.js'
import type { Rules } from './rules.js'
import { checkSource } from './stale.js'
import type { Stores } from './stores.js'
import { identityOf, inodesOfFile, stampOf, type TreeEntry } from './tree.js'

/** Changes that come within this time share their advertisements. The path itself is looked at this often. */
const ROUND_MS = 250
/** A file that was written this recently may not be whole. One that was only moved is, and goes out as its former name is withdrawn. */
const QUIET_MS = 1000
/**
 * A whole scan finds what no event tells of, as on a network share. The pause between two is at least `ms`, and `times` as
 * long as the last one took.
 */
const SCAN_PAUSE = { withEvents: { ms: 60_000, times: 100 }, without: { ms: 2000, times: 10 } }

const isBusy = ({ stats }: Pick<TreeEntry, 'stats'>): boolean => Math.abs(Date.now() - Number(stats.mtimeMs)) < QUIET_MS

export class Watcher {
  readonly #events = new FolderEvents()
  /** A scan meets the same faults again. */
  readonly #warned = new LRUCache<string, true>({ max: 4096 })
  #manifest: Manifest | undefined
  /** What the path itself was at the last round: a folder's identity, a file's stamp, or nothing. */
  #seen: string | undefined
  #nextScan = 0

  constructor(
    private readonly stores: Stores,
    private readonly path: string,
    private readonly rules: Rules,
    readonly onChange: AddOptions['onChange']
  ) {}

  /** `warnings` have been given already. Ends only by rejecting, when `signal` aborts. */
  async run(warnings: string[], signal: AbortSignal): Promise<never> {
    for (const warning of warnings) this.#warned.set(warning, true)
    // A file that is as it was published need not be read again.
    const published = this.stores.contextStore.sourceOf(this.path)?.inodes
    try {
      for (; ; await sleep(ROUND_MS, undefined, { signal })) {
        const stats = await stat(this.path, { bigint: true }).catch(() => undefined)
        if (stats?.isFile() && isBusy({ stats })) continue
        // A folder that is made again may get the inode of the one that was deleted.
        const seen = !stats ? '' : stats.isDirectory() ? `${identityOf(stats)} ${stats.birthtimeNs}` : stampOf(stats)
        if (this.#seen === undefined && stats?.isFile() && published === inodesOfFile(stats)) this.#seen = seen
        if (seen !== this.#seen || (stats?.isDirectory() && performance.now() >= this.#nextScan)) this.#events.suspect('')
        this.#seen = seen
        if (this.#events.hasSuspects) await this.stores.locks.run([this.path], () => this.#round(signal))
      }
    } finally {
      this.#events.close()
    }
  }

  async #round(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted()
    const { stores, path } = this
    const before = stores.contextStore.holderOf(path)
    const started = performance.now()
    try {
      await this.#publish(signal)
    } catch (error) {
      signal.throwIfAborted()
      if (codeOf(error) !== 'ENOENT') this.#warn(messageOf(error))
      this.#events.close()
      // What is gone is withdrawn, although nothing can be published.
      await checkSource(path, stores, await stores.secrets(), signal).catch((fault: unknown) => this.#warn(messageOf(fault)))
      const { ms, times } = SCAN_PAUSE.without
      this.#nextScan = performance.now() + Math.max(ms, (performance.now() - started) * times)
      if (before && !stores.contextStore.holderOf(path))
        this.onChange?.({
          event: 'removed',
          path,
          contextId: new Uint8Array(before.contextId),
          advertisement: stores.chain.head!.toString()
        })
    }
  }

  async #publish(signal: AbortSignal): Promise<void> {
    const { stores, path, rules } = this
    const started = performance.now()
    const suspects = this.#events.take()
    const known = this.#manifest && { manifest: this.#manifest, suspects }
    // It is changed in place, and so is wrong if this round fails.
    this.#manifest = undefined
    const watching: Watching = {
      onFolder: (folder) => this.#events.watch(folder),
      isBusy: (file) => isBusy(file) && (this.#events.suspect(file.relative), true),
      onFault: (error) => this.#warn(messageOf(error))
    }
    const added = await withPendingSets(async (begin) => {
      const staged = await stage(stores, begin, { path, rules, secrets: await stores.secrets(), watching, signal }, known)
      if (suspects === 'all' || this.#events.failure) this.#planScan(suspects === 'all' ? performance.now() - started : 0)
      for (const warning of staged.warnings) this.#warn(warning)
      signal.throwIfAborted()
      const former = stores.contextStore.sourceOf(path)
      const isSame = !staged.addition && staged.source.parent === former?.parent
      const published = isSame ? undefined : await publishStaged(stores, staged, former ? undefined : GATEWAY)
      this.#manifest = staged.manifest
      return published
    })
    if (!added) return
    await stores.removeRetired([path], added.changed ? [added.advertisement] : [], signal)
    if (added.changed) this.onChange?.({ event: 'published', ...added, warnings: [] })
  }

  #planScan(lastTook: number): void {
    const { failure } = this.#events
    if (failure) this.#warn(`changes are found by scans, which is slower, as the system refuses a watch (${codeOf(failure)})`)
    const { ms, times } = SCAN_PAUSE[failure ? 'without' : 'withEvents']
    const due = performance.now() + Math.max(ms, lastTook * times)
    this.#nextScan = lastTook > 0 ? due : Math.min(due, this.#nextScan)
  }

  #warn(reason: string): void {
    if (!this.#warned.has(reason)) this.stores.logger.warn({ path: this.path, reason }, 'a watched path is not published as it is')
    this.#warned.set(reason, true)
  }
}
