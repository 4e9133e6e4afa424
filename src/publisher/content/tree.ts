import { createHash } from 'node:crypto'
import type { BigIntStats } from 'node:fs'
import { lstat, readdir, realpath, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { IpnidError } from '../../errors.js'

export interface TreeOptions {
  /** Include names that start with a dot. */
  hidden: boolean
  /** The real path of a folder to leave out: the one that holds the keys. */
  exclude: string
}

export interface TreeEntry {
  name: string
  /** From the top of the tree; empty for the top itself. */
  relative: string
  path: string
  stats: BigIntStats
}

function checked(entry: TreeEntry): TreeEntry {
  if (entry.stats.isFile() || entry.stats.isDirectory() || entry.stats.isSymbolicLink()) return entry
  throw new IpnidError('ERR_BAD_SOURCE', `${entry.path} is not a file, a folder or a symbolic link`)
}

/** A link is followed here, and nowhere below. */
export async function topOf(path: string): Promise<TreeEntry> {
  const stats = await stat(path, { bigint: true })
  return checked({ name: '', relative: '', path: stats.isDirectory() ? await realpath(path) : path, stats })
}

export async function* childrenOf(folder: TreeEntry, options: TreeOptions): AsyncGenerator<TreeEntry> {
  for (const name of (await readdir(folder.path)).sort()) {
    const path = join(folder.path, name)
    if (path === options.exclude || (name.startsWith('.') && !options.hidden)) continue
    yield checked({ name, relative: join(folder.relative, name), path, stats: await lstat(path, { bigint: true }) })
  }
}

/** How much there is to read, and a digest that changes when any file is written, added or deleted. */
export async function survey(path: string, options: TreeOptions): Promise<{ bytes: number; stamp: string }> {
  const hash = createHash('sha256')
  let bytes = 0
  const visit = async (entry: TreeEntry): Promise<void> => {
    hash.update(`${entry.relative}\0`)
    if (entry.stats.isDirectory()) for await (const child of childrenOf(entry, options)) await visit(child)
    else hash.update(`${entry.stats.size} ${entry.stats.mtimeNs}\0`)
    if (entry.stats.isFile()) bytes += Number(entry.stats.size)
  }
  await visit(await topOf(path))
  return { bytes, stamp: hash.digest('base64') }
}
