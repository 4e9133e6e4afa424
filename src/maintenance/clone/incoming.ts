/**
 * The folder in which a copy grows until it is whole:
 *
 *   store.incoming/files   becomes `store`, by one rename
 *   store.incoming/state   a LevelDB with the snapshot's ID. Its lock keeps out a second restore, and ends with the process.
 */
import { mkdir, readdir, realpath, rename, rm, rmdir, stat, truncate, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { Level } from 'level'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { SnapshotFile } from './types.js'
import { storeFolder } from '../../store/level/folder.js'
import { freeBytes } from '../../util/disk-space.js'
import { syncFolder } from '../../util/files.js'
import { occupied } from '../existing-store.js'
import { mebibytes } from '../mebibytes.js'
import { totalBytes } from './blocks.js'
import { listFiles } from './list-files.js'

const SNAPSHOT_KEY = 'snapshot'

async function checkVacant(store: string): Promise<void> {
  const folder = await stat(store).catch(() => undefined)
  if (!folder) return
  if (!folder.isDirectory() || (await readdir(store)).length > 0) throw occupied(store)
  if (folder.dev !== (await stat(dirname(store))).dev)
    throw new IpnidError(
      'ERR_RESTORE',
      `${store} is a mount point, which cannot be replaced in one step; mount the disk at the data folder`
    )
}

/** The folders that hold these files, and those above them. */
function foldersOf(files: readonly SnapshotFile[]): Set<string> {
  const folders = new Set<string>()
  for (const { name } of files) for (let folder = dirname(name); folder !== '.'; folder = dirname(folder)) folders.add(folder)
  return folders
}

export class Incoming {
  /** Holds the store's files. */
  readonly folder: string
  private readonly store: string
  private readonly root: string
  private readonly state: Level

  private constructor(store: string) {
    this.store = store
    this.root = `${store}.incoming`
    this.folder = join(this.root, 'files')
    this.state = new Level(join(this.root, 'state'))
  }

  /** `path` is the data folder, which must have no store. */
  static async open(path: string): Promise<Incoming> {
    // `store` may be a link to another disk, on which the copy must then grow.
    const store = await realpath(storeFolder(path)).catch(() => storeFolder(path))
    await checkVacant(store)
    await mkdir(path, { recursive: true, mode: 0o700 })
    const incoming = new Incoming(store)
    await incoming.state.open().catch((error: Error) => {
      const cause = error.cause ?? error
      if (codeOf(cause) === 'LEVEL_LOCKED') throw new IpnidError('ERR_STORE_LOCKED', `another restore is at work in ${path}`, { cause })
      throw new IpnidError('ERR_RESTORE', `${incoming.state.location} cannot be opened; it may be deleted: ${messageOf(cause)}`, { cause })
    })
    await mkdir(incoming.folder, { recursive: true })
    return incoming
  }

  /** The snapshot that the last try was copying. */
  snapshotId(): Promise<string | undefined> {
    return this.state.get(SNAPSHOT_KEY)
  }

  /** Leaves exactly the snapshot's files, none longer than it should be. Resolves to how long each is, whatever it holds. */
  async prepare(id: string, files: readonly SnapshotFile[]): Promise<Map<string, number>> {
    const wanted = new Map(files.map(({ name, size }) => [name, size]))
    const folders = foldersOf(files)
    const lengths = new Map<string, number>()
    for (const { name, size } of await listFiles(this.folder)) {
      const limit = wanted.get(name)
      if (limit === undefined) await rm(join(this.folder, name))
      else lengths.set(name, Math.min(size, limit))
      if (limit !== undefined && size > limit) await truncate(join(this.folder, name), limit)
    }
    // Backwards, a folder comes before the one that holds it.
    for (const name of (await readdir(this.folder, { recursive: true }))
      .map((each) => each.replaceAll('\\', '/'))
      .sort()
      .reverse())
      if (!wanted.has(name) && !folders.has(name)) await rmdir(join(this.folder, name))

    const needed = totalBytes(files) - [...lengths.values()].reduce((sum, length) => sum + length, 0)
    const free = await freeBytes(this.folder)
    if (needed > free)
      throw new IpnidError(
        'ERR_RESTORE',
        `the copy needs ${mebibytes(needed)} more in ${dirname(this.store)}, and ${mebibytes(free)} are free`
      )
    await this.state.put(SNAPSHOT_KEY, id)
    for (const folder of folders) await mkdir(join(this.folder, folder), { recursive: true })
    for (const { name } of files) if (!lengths.has(name)) await writeFile(join(this.folder, name), '')
    return lengths
  }

  /** Makes the files durable, and then the store. */
  async commit(files: readonly SnapshotFile[]): Promise<void> {
    for (const folder of ['.', ...foldersOf(files)]) await syncFolder(join(this.folder, folder))
    await rename(this.folder, this.store).catch((error: unknown) => {
      throw codeOf(error) === 'ENOTEMPTY' || codeOf(error) === 'EEXIST' ? occupied(this.store) : error
    })
    // This also syncs the store's new name.
    await syncFolder(this.store)
  }

  /** Keeps the folder only if it has something to resume from, and then resolves to it. */
  async close(): Promise<string | undefined> {
    const isEmpty = (await readdir(this.folder).catch(() => [])).length === 0
    await this.state.close()
    if (!isEmpty) return this.root
    await rm(this.root, { recursive: true, force: true })
    return undefined
  }
}
