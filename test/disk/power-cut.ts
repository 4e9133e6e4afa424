/**
 * What a power cut may leave of the calls that trace.ts has recorded.
 * - A file keeps what was synced, and any start of the rest, in which whole sectors may be zeros.
 * - Of unsynced writes at a position, and of truncations, it keeps any.
 * - A folder keeps its changes up to its last sync, and any start of the later ones. Folders are independent of each other.
 * - Syncing a file also keeps its name, as ext4, XFS and Btrfs do and as LevelDB needs for a new log.
 */
import { mkdirSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'

const SECTOR_BYTES = 512

/** A file's changes are bytes, and a folder's are lists of `[name, node]`. Each has the index of its call. */
const newNode = (isFolder) => ({ names: isFolder ? new Map() : undefined, changes: [], syncedBelow: 0 })

function replay(calls) {
  const root = newNode(true)
  const find = (path) => (path === '' || path === '.' ? root : find(dirname(path))?.names.get(basename(path)))
  function change(index, folder, ...entries) {
    for (const [name, node] of entries) folder.names.set(name, node)
    folder.changes.push({ index, entries })
  }
  for (const [index, { kind, paths, bytes, position, began, truncates }] of calls.entries()) {
    const [path, target] = paths
    const [node, folder, name] = [find(path), find(dirname(path)), basename(path)]
    if (kind === 'mkdir' || (kind === 'open' && (!node || truncates))) {
      change(index, folder, [name, { ...newNode(kind === 'mkdir'), folder, created: index }])
    } else if (kind === 'write' || kind === 'pwrite' || kind === 'ftruncate') {
      node?.changes.push({ index, kind, bytes, position })
    } else if (kind === 'sync' && node) {
      node.syncedBelow = Math.max(node.syncedBelow, began)
      if (!node.names) node.folder.syncedBelow = Math.max(node.folder.syncedBelow, node.created + 1)
    } else if (kind === 'rename' && dirname(path) === dirname(target)) {
      change(index, folder, [name], [basename(target), node])
    } else {
      if (target) change(index, find(dirname(target)), [basename(target), node])
      if (kind === 'rename' || kind === 'unlink') change(index, folder, [name])
    }
  }
  return root
}

/** Half of the time none or all of `count`. */
const someOf = (count, random) => [0, count, random(count + 1), random(count + 1)][random(4)]

function contentInPlace({ changes, syncedBelow }, random) {
  const kept = changes.filter(({ index }) => !random || index < syncedBelow || random(2) === 0)
  const writes = kept.slice(kept.findLastIndex(({ kind }) => kind === 'ftruncate') + 1)
  const content = Buffer.alloc(writes.reduce((end, { position, bytes }) => Math.max(end, position + bytes.length), 0))
  for (const { position, bytes } of writes) content.set(bytes, position)
  return content
}

function contentOf({ changes, syncedBelow }, random) {
  if (changes.some(({ kind }) => kind !== 'write')) return contentInPlace({ changes, syncedBelow }, random)
  const all = Buffer.concat(changes.map(({ bytes }) => bytes))
  const synced = changes.reduce((sum, { index, bytes }) => sum + (index < syncedBelow ? bytes.length : 0), 0)
  if (!random || synced === all.length) return all
  const kept = all.subarray(0, synced + someOf(all.length - synced, random))
  for (let holes = kept.length > synced ? random(3) : 0; holes > 0; holes--) {
    const sector = Math.floor((synced + random(kept.length - synced)) / SECTOR_BYTES) * SECTOR_BYTES
    kept.fill(0, Math.max(synced, sector), Math.min(kept.length, sector + SECTOR_BYTES))
  }
  return kept
}

function writeNode(node, path, random) {
  if (!node.names) return writeFileSync(path, contentOf(node, random))
  mkdirSync(path, { recursive: true })
  const unsynced = node.changes.filter(({ index }) => index >= node.syncedBelow).length
  const kept = node.changes.slice(0, node.changes.length - (random ? someOf(unsynced, random) : 0))
  for (const [name, child] of new Map(kept.flatMap(({ entries }) => entries))) if (child) writeNode(child, join(path, name), random)
}

/** Writes into `folder` what a cut after these calls leaves. Without `random` nothing is lost. */
export function writeRemains(calls, folder, random) {
  writeNode(replay(calls), folder, random)
}
