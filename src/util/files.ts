import { chmod, mkdir, open, readdir, rename, rm, rmdir, stat, writeFile } from 'node:fs/promises'
import { dirname, join, resolve } from 'node:path'
import { codeOf } from '../errors.js'

/** What the node writes for itself is its owner's alone, whatever the umask. */
export const PRIVATE = { folder: 0o700, file: 0o600 }

/**
 * Creates a folder that only its owner can enter, or makes it so. That also covers the files that LevelDB creates in it
 * under the umask. Resolves to the first folder that it had to create.
 */
export async function privateFolder(folder: string): Promise<string | undefined> {
  const created = await mkdir(folder, { recursive: true, mode: PRIVATE.folder })
  // Some disks have no modes or take no writes, and another user's folder is as that user wants it.
  if (!created && ((await stat(folder)).mode & 0o077) !== 0) await chmod(folder, PRIVATE.folder).catch(() => {})
  return created
}

/** Takes back a `privateFolder` that has `created` a folder, as far as nothing has been put there. */
export async function removeEmptyFolders(folder: string, created: string | undefined): Promise<void> {
  for (let each = resolve(folder); created && each.length >= resolve(created).length; each = dirname(each))
    await rmdir(each).catch(() => {})
}

/** Makes each file and folder in a tree private, so that it stays so when a part of it is copied elsewhere, and syncs them all. */
export async function finishPrivateTree(folder: string): Promise<void> {
  await privateFolder(folder)
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name)
    await (entry.isDirectory() ? finishPrivateTree(path) : chmod(path, PRIVATE.file).catch(() => {}))
  }
  await syncFolder(folder)
}

/** The names in a folder. One that is absent has none. */
export function namesIn(folder: string): Promise<string[]> {
  return readdir(folder).catch((error: unknown) => (codeOf(error) === 'ENOENT' ? [] : Promise.reject(error)))
}

async function sync(path: string): Promise<void> {
  const handle = await open(path, 'r')
  await handle.sync().finally(() => handle.close())
}

/** Makes a folder's files, and its own name, survive a power cut. */
export async function syncFolder(folder: string): Promise<void> {
  // Windows can sync neither a folder nor a file opened for reading; LevelDB has synced the tables.
  if (process.platform === 'win32') return
  for (const name of await readdir(folder)) await sync(join(folder, name))
  await sync(folder)
  await sync(dirname(folder))
}

/** Makes the changes to a folder's list of names survive a power cut. */
export async function syncNames(folder: string): Promise<void> {
  if (process.platform !== 'win32') await sync(folder)
}

/** After a power cut the file is either as it was or as it is now, and the latter once this resolves. */
export async function replaceFile(path: string, bytes: Uint8Array | string, mode = PRIVATE.file): Promise<void> {
  const draft = `${path}.new`
  try {
    await writeFile(draft, bytes, { mode, flush: true })
    await rename(draft, path)
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {})
    throw error
  }
  await syncNames(dirname(path))
}

/** Bytes in a folder and below it. What vanishes meanwhile counts as empty. */
export async function folderSize(folder: string): Promise<number> {
  let total = 0
  for (const entry of await readdir(folder, { withFileTypes: true }).catch(() => [])) {
    const path = join(folder, entry.name)
    const file = entry.isDirectory() ? undefined : await stat(path).catch(() => undefined)
    // A sparse file takes less than its length.
    total += file ? Math.min(file.size, file.blocks * 512 || file.size) : await folderSize(path)
  }
  return total
}

/** Every file in and below `folder`, by its path from there with `/` between the parts. */
export async function listFiles(folder: string, prefix = ''): Promise<{ name: string; size: number }[]> {
  const entries = (await readdir(folder, { withFileTypes: true })).sort((a, b) => (a.name < b.name ? -1 : 1))
  const lists = await Promise.all(
    entries.map(async (entry) => {
      const [path, name] = [join(folder, entry.name), prefix + entry.name]
      return entry.isDirectory() ? listFiles(path, `${name}/`) : [{ name, size: (await stat(path)).size }]
    })
  )
  return lists.flat()
}
