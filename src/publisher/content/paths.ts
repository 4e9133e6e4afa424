/** The publisher's calls that concern paths. Each holds its paths' locks, and a path that is removed is no longer watched. */
import { IpnidError, messageOf } from '../../errors.js'
import { pathOf, stringsOf } from '../arguments.js'
import type { Added, AddOptions, Change } from '../types.js'
import { addPaths } from './add-paths.js'
import { checkAddOptions, rulesOf } from './rules.js'
import { withCopiesChecked, withdrawStale } from './stale.js'
import type { Stores } from './stores.js'
import { Watcher } from './watcher.js'

export class Paths {
  readonly #watched = new Map<string, { watcher: Watcher; stop: AbortController }>()

  constructor(private readonly stores: Stores) {}

  add(list: string[], options: AddOptions, signal: AbortSignal): Promise<Added[]> {
    checkAddOptions(options)
    const { stores } = this
    const paths = stringsOf('paths', list).map(pathOf)
    return withCopiesChecked(stores, paths, signal, () =>
      stores.locks.run(paths, async () => {
        const watch = (path: string): boolean => options.watch ?? this.#watched.has(path)
        const added = await addPaths(
          stores,
          paths,
          (path) => rulesOf({ ...options, watch: watch(path) }, stores.contextStore.formerRules(path)),
          { ...options, signal }
        )
        for (const each of added) this.#follow(each, options.onChange)
        return added
      })
    )
  }

  async remove(contextId: Buffer): Promise<Change> {
    const { contextStore, locks } = this.stores
    const paths = contextStore.existing(contextId).sources.map(({ path }) => path)
    for (const path of paths) this.#unwatch(path)
    return locks.run(paths, async () => {
      for (const path of paths) this.#unwatch(path)
      // A change that was under way may have moved a path to another context.
      let change: Change | undefined
      for (const path of paths)
        if (!contextStore.holderOf(path)?.contextId.equals(contextId)) change = await contextStore.removeSource(path)
      return change && !contextStore.has(contextId) ? change : contextStore.remove(contextId)
    })
  }

  async removePath(path: string, signal: AbortSignal): Promise<Change> {
    const { contextStore, locks } = this.stores
    this.#unwatch(path)
    await withdrawStale(this.stores, signal, contextStore.copiesOf(path))
    const change = await locks.run([path], () => {
      this.#unwatch(path)
      return contextStore.removeSource(path)
    })
    if (!change) throw new IpnidError('ERR_NOT_FOUND', `${path} is not published`)
    return change
  }

  /** Watches a path under the rules that it was just published with, if they say so. */
  #follow({ path, warnings }: Added, onChange = this.#watched.get(path)?.watcher.onChange): void {
    const { stores } = this
    const source = stores.contextStore.sourceOf(path)!
    this.#unwatch(path)
    if (!source.watch) return
    const [watcher, stop] = [new Watcher(stores, path, rulesOf(source), onChange), new AbortController()]
    this.#watched.set(path, { watcher, stop })
    const run = (signal: AbortSignal): Promise<void> =>
      watcher.run(warnings, signal).catch((error: unknown) => {
        if (!signal.aborted) stores.logger.error({ path, reason: messageOf(error) }, 'a path is no longer watched')
      })
    // This rejects only if the publisher is stopping.
    stores.tasks.run(run, stop.signal).catch(() => {})
  }

  #unwatch(path: string): void {
    this.#watched.get(path)?.stop.abort()
    this.#watched.delete(path)
  }
}
