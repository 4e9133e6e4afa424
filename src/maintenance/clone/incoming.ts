/**
 * The folder in which a copy grows until it is whole:
 *
 *   store.incoming/files   becomes `store`, by one rename
 *   store.incoming/state   a lock that keeps out a second restore, and ends with the process
 *   store.incoming/id      the snapshot's ID
 */
import { mkdir, readdir, readFile, realpath, rename, rm, rmdir, stat, truncate, writeFile } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { storeFolder } from '../../store/level/folder.js'
import { freeBytes, mebibytes } from '../../util/disk-space.js'
import { finishPrivateTree, listFiles, namesIn, PRIVATE, privateFolder, removeEmptyFolders, syncNames } from '../../util/files.js'
import { type Lock, takeLock } from '../../util/lock.js'
import { type SnapshotFile, totalBytes } from './blocks.js'

const occupied = (store: string): IpnidError =>
  new IpnidError('ERR_BACKUP', `${store} already holds a store; stop the node and move that away first`)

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
  private readonly root: string

  private constructor(
    private readonly store: string,
    private readonly lock: Lock,
    /** Takes back the data folder, if it was made for this copy and is still empty. */
    private readonly removeCreated: () => Promise<void>
  ) {
    this.root = `${store}.incoming`
    this.folder = join(this.root, 'files')
  }

  /** `path` is the data folder, which must have no store. */
  static async open(path: string): Promise<Incoming> {
    // `store` may be a link to another disk, on which the copy must then grow.
    const store = await realpath(storeFolder(path)).catch(() => storeFolder(path))
    await checkVacant(store)
    const created = await mkdir(path, { recursive: true, mode: PRIVATE.folder })
    const state = join(`${store}.incoming`, 'state')
    const lock = await takeLock(state, path).catch((cause: unknown) => {
      if (codeOf(cause) === 'ERR_STORE_LOCKED')
        throw new IpnidError('ERR_STORE_LOCKED', `another restore is at work: ${messageOf(cause)}`, { cause })
      throw new IpnidError('ERR_RESTORE', `${state} cannot be opened; it may be deleted: ${messageOf(cause)}`, { cause })
    })
    const incoming = new Incoming(store, lock, () => removeEmptyFolders(path, created))
    await privateFolder(incoming.folder)
    return incoming
  }

  /** The snapshot that the last try was copying. */
  async snapshotId(): Promise<string | undefined> {
    return /^[\w-]+$/.exec(await readFile(join(this.root, 'id'), 'utf8').catch(() => ''))?.[0]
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
    await writeFile(join(this.root, 'id'), id)
    for (const folder of folders) await mkdir(join(this.folder, folder), { recursive: true })
    for (const { name } of files) if (!lengths.has(name)) await writeFile(join(this.folder, name), '')
    return lengths
  }

  /** Makes the files durable, and then the store. */
  async commit(): Promise<void> {
    await finishPrivateTree(this.folder)
    await rename(this.folder, this.store).catch((error: unknown) => {
      throw codeOf(error) === 'ENOTEMPTY' || codeOf(error) === 'EEXIST' ? occupied(this.store) : error
    })
    await syncNames(dirname(this.store))
  }

  /** Keeps the folder only if it has something to resume from, and then resolves to it. */
  async close(mayResume = true): Promise<string | undefined> {
    const isKept = mayResume && (await namesIn(this.folder)).length > 0
    // The files go while the lock is held, or they might be those of the next restore.
    if (!isKept) await rm(this.folder, { recursive: true, force: true })
    await this.lock.release()
    if (isKept) return this.root
    await rm(this.root, { recursive: true, force: true })
    await this.removeCreated()
    return undefined
  }
}
