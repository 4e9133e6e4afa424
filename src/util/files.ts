import { open, readdir, rename, rm, stat, statfs } from 'node:fs/promises'
import { dirname, join } from 'node:path'

async function sync(path: string): Promise<void> {
  const handle = await open(path, 'r')
  try {
    await handle.sync()
  } finally {
    await handle.close()
  }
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
export async function replaceFile(path: string, bytes: Uint8Array | string): Promise<void> {
  const draft = `${path}.new`
  try {
    const handle = await open(draft, 'w')
    await handle
      .writeFile(bytes)
      .then(() => handle.datasync())
      .finally(() => handle.close())
    await rename(draft, path)
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {})
    throw error
  }
  await syncNames(dirname(path))
}

/** The room that this process may use on a folder's disk. */
export async function freeBytes(folder: string): Promise<number> {
  const { bavail, bsize } = await statfs(folder)
  return bavail * bsize
}

/** Bytes in a folder and below it. What vanishes meanwhile counts as empty. */
export async function folderSize(folder: string): Promise<number> {
  let total = 0
  for (const entry of await readdir(folder, { withFileTypes: true }).catch(() => [])) {
    const path = join(folder, entry.name)
    total += entry.isDirectory() ? await folderSize(path) : ((await stat(path).catch(() => undefined))?.size ?? 0)
  }
  return total
}
