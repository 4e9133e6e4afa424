import { isUtf8 } from 'node:buffer'
import { createHash } from 'node:crypto'
import type { BigIntStats } from 'node:fs'
import { lstat, readdir, readFile, realpath, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { IpnidError } from '../../errors.js'
import { isDataFolder, LARGEST_SECRET, type Secrets } from './secrets.js'

export interface TreeOptions {
  /** Include names that start with a dot. */
  hidden: boolean
  secrets: Secrets
  /** Told of each key, token and other data folder that is left out. */
  onLeftOut?: (warning: string) => void
}

export interface TreeEntry {
  name: string
  /** From the top of the tree; empty for the top itself. */
  relative: string
  path: string
  stats: BigIntStats
}

interface FileScan {
  /** How much there is to read. */
  bytes: number
  /** A digest that changes when any file is written, added or deleted. */
  stamp: string
  /** One that also changes when a file is replaced, or written with its time set back. */
  inodes: string
  /** The identity of the folder that holds the path, unless the path is on another disk than that. */
  parent?: string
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

function notUtf8(folder: string, name: Buffer): IpnidError {
  const spelled = name.toString('latin1').replaceAll(/[^ -~]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`)
  return new IpnidError('ERR_BAD_SOURCE', `the name of ${join(folder, spelled)} is not UTF-8, as names in UnixFS must be: rename it`)
}

/** Data folders are left out. */
export async function* childrenOf(folder: TreeEntry, options: TreeOptions): AsyncGenerator<TreeEntry> {
  const names = (await readdir(folder.path, 'buffer')).filter((name) => options.hidden || name[0] !== 0x2e)
  const foreign = names.find((name) => !isUtf8(name))
  if (foreign) throw notUtf8(folder.path, foreign)
  for (const name of names.map(String).sort()) {
    const path = join(folder.path, name)
    if (path === options.secrets.folder) continue
    const entry = checked({ name, relative: join(folder.relative, name), path, stats: await lstat(path, { bigint: true }) })
    if (entry.stats.isDirectory() && isDataFolder(path)) options.onLeftOut?.(`${entry.relative} is an ipnid data folder, and is left out`)
    else yield entry
  }
}

/** A small file is read once, so that what is published is what was checked. `bytes` are absent for anything else. */
export async function screen({ path, stats }: TreeEntry, secrets: Secrets): Promise<{ isSecret: boolean; bytes?: Buffer }> {
  if (!stats.isFile()) return { isSecret: false }
  const bytes = stats.size <= LARGEST_SECRET ? await readFile(path) : undefined
  return { isSecret: secrets.inFile(stats, bytes), bytes }
}

/** Each folder comes before what it holds. */
export async function* walk(entry: TreeEntry, options: TreeOptions): AsyncGenerator<TreeEntry> {
  yield entry
  if (entry.stats.isDirectory()) for await (const child of childrenOf(entry, options)) yield* walk(child, options)
}

export const identityOf = ({ dev, ino }: BigIntStats): string => `${dev} ${ino}`

export async function scanFiles(path: string, options: TreeOptions): Promise<FileScan> {
  const [stamp, inodes] = [createHash('sha256'), createHash('sha256')]
  const top = await topOf(path)
  let bytes = 0
  for await (const { relative, stats } of walk(top, options)) {
    stamp.update(`${relative}\0`)
    if (stats.isDirectory()) continue
    stamp.update(`${stats.size} ${stats.mtimeNs}\0`)
    inodes.update(`${relative}\0${stats.size} ${stats.mtimeNs} ${stats.ctimeNs} ${stats.ino}\0`)
    if (stats.isFile()) bytes += Number(stats.size)
  }
  const parent = await stat(dirname(path), { bigint: true })
  return {
    bytes,
    stamp: stamp.digest('base64'),
    inodes: inodes.digest('base64'),
    parent: parent.dev === top.stats.dev ? identityOf(parent) : undefined
  }
}
