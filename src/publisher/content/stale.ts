/**
 * Withdraws the blocks that can no longer be served, so that no indexer sends clients to a 404.
 * That takes proof: what merely cannot be read, or may lie on a disk that is not mounted, stays published.
 */
import { lstat, realpath, stat } from 'node:fs/promises'
import { dirname } from 'node:path'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { Source } from '../chain/context-store.js'
import type { Change } from '../types.js'
import type { Stores } from './add-paths.js'
import { findLostBlocks, keepRest } from './lost-blocks.js'
import { isDataPath, type Secrets } from './secrets.js'
import { identityOf, screen, scanFiles, topOf, walk } from './tree.js'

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
    if (isFound || (await screen(entry, secrets)).isSecret) return true
  return isFound
}

/** Withdraws what the source has lost. */
async function checkSource(source: Source, stores: Stores, secrets: Secrets, signal: AbortSignal): Promise<void> {
  const { contextStore, logger } = stores
  const { path, hidden } = source
  const withdraw = async (reason: string): Promise<void> => {
    if (await contextStore.removeSource(path, source.set))
      logger.warn({ path, reason }, 'a published path is withdrawn; publish it again to give out what it holds now')
  }
  if (await isDeleted(source)) return withdraw('it was moved or deleted')
  if (source.inodes === undefined && (await holdsSecret(source, secrets))) return withdraw('it holds a key, a token or a data folder')
  const now = await scanFiles(path, { hidden, secrets }).catch(async (error: unknown) => {
    // What cannot be published, such as a pipe, may have come beside the published files, or in their place.
    if (codeOf(error) !== 'ERR_BAD_SOURCE') throw error
  })
  const isUntouched = now && (source.inodes === undefined ? now.stamp === source.stamp : now.inodes === source.inodes)
  const lost = isUntouched ? undefined : await findLostBlocks(source, stores.content, signal)
  if (lost?.size) {
    if (!(await keepRest(source, lost, stores, signal))) return withdraw('it has changed')
    logger.warn({ path }, 'what has changed in a published path is withdrawn; publish it again to give out what it holds now')
  } else if (now && (now.inodes !== source.inodes || now.parent !== source.parent))
    await contextStore.replaceSource({ ...source, inodes: now.inodes, parent: now.parent })
}

/** Checks `sources`, by default all. */
export async function withdrawStale(stores: Stores, signal: AbortSignal, sources?: Source[]): Promise<void> {
  if (sources?.length === 0) return
  const secrets = await stores.secrets()
  for await (const source of sources ?? stores.contextStore.sources()) {
    signal.throwIfAborted()
    await checkSource(source, stores, secrets, signal).catch((error: unknown) => {
      signal.throwIfAborted()
      if (codeOf(error) === 'ERR_PUBLISHER_STORE') throw error
      const fields = { path: source.path, reason: messageOf(error) }
      stores.logger.warn(fields, 'a published path cannot be read; it stays published until it is removed')
    })
  }
}

/** Runs a change that may take `paths` from their contexts, and then checks the other paths of those: a deleted copy must not keep a context alive. */
export async function withCopiesChecked<T>(stores: Stores, paths: string[], signal: AbortSignal, change: () => Promise<T>): Promise<T> {
  const left = new Set(paths)
  const copies = paths.flatMap((path) => stores.contextStore.copiesOf(path)).filter(({ path }) => !left.has(path))
  const result = await change()
  await withdrawStale(stores, signal, [...new Map(copies.map((copy) => [copy.path, copy])).values()])
  return result
}

/** `Publisher.removePath`. */
export async function removePath(stores: Stores, path: string, signal: AbortSignal): Promise<Change> {
  await withdrawStale(stores, signal, stores.contextStore.copiesOf(path))
  const change = await stores.contextStore.removeSource(path)
  if (!change) throw new IpnidError('ERR_NOT_FOUND', `${path} is not published`)
  return change
}
