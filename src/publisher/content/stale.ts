/**
 * Withdraws the paths whose blocks can no longer be served, so that no indexer sends clients to a 404.
 * That takes proof: what merely cannot be read, or may lie on a disk that is not mounted, stays published.
 */
import { lstat, readdir, realpath, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import * as Digest from 'multiformats/hashes/digest'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import type { BlockSets } from '../chain/block-sets.js'
import { decodeLocation, readLocated } from './locations.js'
import { nearestExisting } from './nearest.js'
import { isDataPath, type Secrets } from './secrets.js'
import { identityOf, screen, survey, topOf, walk } from './tree.js'
import type { ContextStore, Source } from '../chain/context-store.js'
import type { Change } from '../types.js'

const CHANGED = 'it has changed'
const SECRET = 'it holds a key, a token or a data folder'

interface Dependencies {
  contextStore: ContextStore
  content: BlockSets
  secrets: () => Promise<Secrets>
  logger: Logger
}

/** Whether the path's own name is gone from the very folder that held it. */
async function isDeleted({ path, parent }: Source): Promise<boolean> {
  const isAbsent = await lstat(path).then(
    () => false,
    (error: unknown) => codeOf(error) === 'ENOENT'
  )
  return isAbsent && parent !== undefined && parent === (await stat(dirname(path), { bigint: true }).then(identityOf, () => undefined))
}

/** An empty folder on the way to a missing file may be a mount point. */
async function mayBeUnmounted(file: string): Promise<boolean> {
  return (await readdir(nearestExisting(file))).length === 0
}

/** Reads every block again. Rejects if one cannot be read and none is proven to have changed. */
async function hasLostBlocks(source: Source, content: BlockSets, signal: AbortSignal): Promise<boolean> {
  let fault: unknown
  for await (const { multihash, value } of content.entries(source.set)) {
    signal.throwIfAborted()
    const location = decodeLocation(value)
    if ('bytes' in location) continue
    try {
      await readLocated(CID.createV1(raw.code, Digest.decode(multihash)), source.path, location)
    } catch (error) {
      const code = codeOf(error) ?? ''
      if (['ERR_BLOCK_MISMATCH', 'ENOTDIR', 'EISDIR', 'ESPIPE'].includes(code)) return true
      if (code === 'ENOENT' && !(await mayBeUnmounted(join(source.path, location.file)))) return true
      fault ??= error
    }
  }
  if (fault) throw fault
  return false
}

/** For a path that was published before keys and tokens were left out. */
async function holdsSecret({ path, hidden }: Source, secrets: Secrets): Promise<boolean> {
  let isFound = isDataPath(await realpath(path))
  for await (const entry of walk(await topOf(path), { hidden, secrets, onLeftOut: () => (isFound = true) }))
    if (isFound || (await screen(entry, secrets)).isSecret) return true
  return isFound
}

/** Why the source must go, if it must. */
async function judge(source: Source, parts: Dependencies, secrets: Secrets, signal: AbortSignal): Promise<string | undefined> {
  const { path, hidden } = source
  if (await isDeleted(source)) return 'it was moved or deleted'
  if (source.inodes === undefined && (await holdsSecret(source, secrets))) return SECRET
  const now = await survey(path, { hidden, secrets }).catch(async (error: unknown) => {
    // What cannot be published, such as a pipe, may have come beside the published files, or in their place.
    if (codeOf(error) !== 'ERR_BAD_SOURCE') throw error
  })
  const isUntouched = now && (source.inodes === undefined ? now.stamp === source.stamp : now.inodes === source.inodes)
  if (!isUntouched && (await hasLostBlocks(source, parts.content, signal))) return CHANGED
  if (now && (now.inodes !== source.inodes || now.parent !== source.parent))
    await parts.contextStore.replaceSource({ ...source, inodes: now.inodes, parent: now.parent })
  return undefined
}

/** Looks at `sources`, by default all. */
export async function withdrawStale(parts: Dependencies, signal: AbortSignal, sources?: Source[]): Promise<void> {
  const { contextStore, logger } = parts
  if (sources?.length === 0) return
  const secrets = await parts.secrets()
  for await (const source of sources ?? contextStore.sources()) {
    signal.throwIfAborted()
    const { path, set } = source
    const reason = await judge(source, parts, secrets, signal).catch((error: unknown) => {
      signal.throwIfAborted()
      logger.warn({ path, reason: messageOf(error) }, 'a published path cannot be read; it stays published until it is removed')
    })
    if (reason && (await contextStore.removeSource(path, set)))
      logger.warn({ path, reason }, 'a published path is withdrawn; publish it again to give out what it holds now')
  }
}

/** Runs a change that may take `paths` from their contexts. A copy that is gone from the disk must not keep such a context. */
export async function leaving<T>(parts: Dependencies, paths: string[], signal: AbortSignal, change: () => Promise<T>): Promise<T> {
  const left = new Set(paths)
  const copies = paths.flatMap((path) => parts.contextStore.copiesOf(path)).filter(({ path }) => !left.has(path))
  const result = await change()
  await withdrawStale(parts, signal, [...new Map(copies.map((copy) => [copy.path, copy])).values()])
  return result
}

/** `Publisher.removePath`. */
export async function removePath(parts: Dependencies, path: string, signal: AbortSignal): Promise<Change> {
  await withdrawStale(parts, signal, parts.contextStore.copiesOf(path))
  const change = await parts.contextStore.removeSource(path)
  if (!change) throw new IpnidError('ERR_NOT_FOUND', `${path} is not published`)
  return change
}
