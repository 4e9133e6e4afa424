/**
 * Withdraws the blocks that can no longer be served, so that no indexer sends clients to a 404.
 * That takes proof: what merely cannot be read, or may lie on a disk that is not mounted, stays published.
 */
import { lstat, realpath, stat } from 'node:fs/promises'
import { dirname } from 'node:path'
import { codeOf, messageOf } from '../../errors.js'
import type { Source } from '../chain/context-store.js'
import { withdrawLostFiles } from '../folder/lost-files.js'
import { findLostBlocks, keepRest } from './lost-blocks.js'
import { isDataPath, type Secrets } from './secrets.js'
import type { Stores } from './stores.js'
import { identityOf, isSecret, parentOf, scanFiles, topOf, walk } from './tree.js'

/** Whether the path's own name is gone from the very folder that held it. */
async function isDeleted({ path, parent }: Source): Promise<boolean> {
  const isAbsent = await lstat(path).then(
    () => false,
    (error: unknown) => codeOf(error) === 'ENOENT'
  )
  return isAbsent && parent !== undefined && parent === (await stat(dirname(path), { bigint: true }).then(identityOf, () => undefined))
}

/** For a path that was published before keys and tokens were left out. */
async function holdsSecret({ path, hidden }: Source, secrets: Secrets): Promise<boolean> {
  let isFound = isDataPath(await realpath(path))
  for await (const entry of walk(await topOf(path), { hidden, secrets, onLeftOut: () => (isFound = true) }))
    if (isFound || (entry.stats.isFile() && (await isSecret(entry.path, secrets)))) return true
  return isFound
}

/** For a file, a CAR, or a folder without a manifest. Changes nothing if `all` is lost. */
async function withdrawLostBlocks(source: Source, stores: Stores, secrets: Secrets, signal: AbortSignal): Promise<'none' | 'some' | 'all'> {
  const now = await scanFiles(source.path, { hidden: source.hidden, secrets }).catch(async (error: unknown) => {
    // What cannot be published, such as a pipe, may have come beside the published files, or in their place.
    if (codeOf(error) !== 'ERR_BAD_SOURCE') throw error
  })
  const isUntouched = now && (source.inodes === undefined ? now.stamp === source.stamp : now.inodes === source.inodes)
  const lost = isUntouched ? undefined : await findLostBlocks(source, stores.content, signal)
  if (lost?.size) return (await keepRest(source, lost, stores, signal)) ? 'some' : 'all'
  if (now && (now.inodes !== source.inodes || now.parent !== source.parent))
    await stores.contextStore.replaceSource({ ...source, inodes: now.inodes, parent: now.parent })
  return 'none'
}

async function checkFolder(source: Source, stores: Stores, signal: AbortSignal): Promise<'none' | 'some' | 'all'> {
  const lost = await withdrawLostFiles(source, stores, signal)
  const parent = lost === 'none' ? await parentOf(source.path, await topOf(source.path)) : source.parent
  if (parent !== source.parent) await stores.contextStore.replaceSource({ ...source, parent })
  return lost
}

/** Withdraws what a path has lost. The caller holds its lock. */
export async function checkSource(path: string, stores: Stores, secrets: Secrets, signal: AbortSignal): Promise<void> {
  const { contextStore, logger } = stores
  const source = contextStore.sourceOf(path)
  if (!source) return
  const withdraw = async (reason: string): Promise<void> => {
    await contextStore.removeSource(path)
    logger.warn({ path, reason }, 'a published path is withdrawn; publish it again to give out what it holds now')
  }
  if (await isDeleted(source)) return withdraw('it was moved or deleted')
  if (source.inodes === undefined && (await holdsSecret(source, secrets))) return withdraw('it holds a key, a token or a data folder')
  const lost = await (source.parts ? checkFolder(source, stores, signal) : withdrawLostBlocks(source, stores, secrets, signal))
  if (lost === 'all') await withdraw('it has changed')
  if (lost === 'some')
    logger.warn({ path }, 'what has changed in a published path is withdrawn; publish it again to give out what it holds now')
}

export async function withdrawStale(stores: Stores, signal: AbortSignal, sources: Source[]): Promise<void> {
  if (sources.length === 0) return
  const secrets = await stores.secrets()
  for (const { path } of sources) {
    signal.throwIfAborted()
    try {
      await stores.locks.run([path], () => checkSource(path, stores, secrets, signal))
    } catch (error) {
      signal.throwIfAborted()
      if (codeOf(error) === 'ERR_PUBLISHER_STORE') throw error
      stores.logger.warn({ path, reason: messageOf(error) }, 'a published path cannot be read; it stays published until it is removed')
    }
  }
}

/** At a start: checks all paths but those that were just published, and ends the changes that the last run was cut off in. */
export async function withdrawAllStale(stores: Stores, signal: AbortSignal, fresh: string[]): Promise<void> {
  const sources: Source[] = []
  const skipped = new Set(fresh)
  for await (const source of stores.contextStore.sources()) if (!skipped.has(source.path)) sources.push(source)
  await stores.removeRetired(undefined, [], signal)
  await withdrawStale(stores, signal, sources)
}

/** Runs a change that may take `paths` from their contexts, and then checks the other paths of those: a deleted copy must not keep a context alive. */
export async function withCopiesChecked<T>(stores: Stores, paths: string[], signal: AbortSignal, change: () => Promise<T>): Promise<T> {
  const left = new Set(paths)
  const copies = paths.flatMap((path) => stores.contextStore.copiesOf(path)).filter(({ path }) => !left.has(path))
  const result = await change()
  await withdrawStale(stores, signal, [...new Map(copies.map((copy) => [copy.path, copy])).values()])
  return result
}
