import { isUtf8 } from 'node:buffer'
import { createHash, hash } from 'node:crypto'
import { type BigIntStats, lstatSync, readdirSync } from 'node:fs'
import { readFile, realpath, stat } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { IpnidError } from '../../errors.js'
import { Slices } from '../../util/slices.js'
import type { IsIgnored } from './rules.js'
import { isDataFolder, LARGEST_SECRET, type Secrets } from './secrets.js'

export interface TreeOptions {
  /** Include names that start with a dot. */
  hidden: boolean
  secrets: Secrets
  isIgnored?: IsIgnored
  /** Told of each key, token and other data folder that is left out. */
  onLeftOut?: (warning: string) => void
}

export interface TreeEntry {
  /** From the top of the tree, with `/` between its names; empty for the top itself. */
  relative: string
  path: string
  stats: BigIntStats
}

/** A file or a link as it was when its folder was listed. */
export interface FileEntry extends Omit<TreeEntry, 'stats'> {
  stamp: string
}

interface FileScan {
  /** How much there is to read. */
  bytes: number
  /** A digest that changes when any file is written, added or deleted. */
  stamp: string
  /** One that also changes when a file is replaced, or written with its time set back. */
  inodes: string
  parent?: string
}

function checked(entry: TreeEntry): TreeEntry {
  if (entry.stats.isFile() || entry.stats.isDirectory() || entry.stats.isSymbolicLink()) return entry
  throw new IpnidError('ERR_BAD_SOURCE', `${entry.path} is not a file, a folder or a symbolic link`)
}

/** A link is followed here, and nowhere below. */
export async function topOf(path: string): Promise<TreeEntry> {
  const stats = await stat(path, { bigint: true })
  return checked({ relative: '', path: stats.isDirectory() ? await realpath(path) : path, stats })
}

function notUtf8(folder: string, name: Buffer): IpnidError {
  const spelled = name.toString('latin1').replaceAll(/[^ -~]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`)
  return new IpnidError('ERR_BAD_SOURCE', `the name of ${join(folder, spelled)} is not UTF-8, as names in UnixFS must be: rename it`)
}

/** A name that is not UTF-8 is refused, or else left out if `onFault` takes the error. */
export function namesIn(folder: TreeEntry, { hidden }: TreeOptions, onFault?: (error: unknown) => void): string[] {
  const names = readdirSync(folder.path, 'buffer').filter((name) => hidden || name[0] !== 0x2e)
  for (const name of names.filter((each) => !isUtf8(each))) {
    if (!onFault) throw notUtf8(folder.path, name)
    onFault(notUtf8(folder.path, name))
  }
  return names.filter(isUtf8).map(String)
}

export const relativeOf = (folder: string, name: string): string => (folder === '' ? name : `${folder}/${name}`)

/** Every name in a folder passes here before it is published. Undefined if it is gone, hidden, ignored or a data folder. */
export function childOf(folder: TreeEntry, name: string, options: TreeOptions): TreeEntry | undefined {
  const [path, relative] = [join(folder.path, name), relativeOf(folder.relative, name)]
  if ((!options.hidden && name.startsWith('.')) || path === options.secrets.folder) return undefined
  const stats = lstatSync(path, { bigint: true, throwIfNoEntry: false })
  if (!stats || options.isIgnored?.(relative, stats.isDirectory())) return undefined
  if (!stats.isDirectory() || !isDataFolder(path)) return checked({ relative, path, stats })
  options.onLeftOut?.(`${relative} is an ipnid data folder, and is left out`)
  return undefined
}

export async function isSecret(path: string, secrets: Secrets): Promise<boolean> {
  const stats = await stat(path, { bigint: true })
  return stats.isFile() && secrets.inFile(stats, stats.size <= LARGEST_SECRET ? await readFile(path) : undefined)
}

/** Each folder comes before what it holds. */
export async function* walk(entry: TreeEntry, options: TreeOptions, slices = new Slices()): AsyncGenerator<TreeEntry> {
  yield entry
  if (!entry.stats.isDirectory()) return
  for (const name of namesIn(entry, options).sort()) {
    if (slices.isOver) await slices.next()
    const child = childOf(entry, name, options)
    if (child) yield* walk(child, options, slices)
  }
}

/** Changes when a file is written or replaced, also with its time set back. */
export const stampOf = ({ size, mtimeNs, ctimeNs, ino }: BigIntStats): string => `${size} ${mtimeNs} ${ctimeNs} ${ino}`

export const identityOf = ({ dev, ino }: BigIntStats): string => `${dev} ${ino}`

/** The identity of the folder that holds the path, unless the path is on another disk than that. */
export async function parentOf(path: string, top: TreeEntry): Promise<string | undefined> {
  const parent = await stat(dirname(path), { bigint: true })
  return parent.dev === top.stats.dev ? identityOf(parent) : undefined
}

/** What `scanFiles` gives as `inodes` for a single file. */
export const inodesOfFile = (stats: BigIntStats): string => hash('sha256', `\0${stampOf(stats)}\0`, 'base64')

/** For a file, a CAR, or a folder that was published without a manifest. */
export async function scanFiles(path: string, options: TreeOptions): Promise<FileScan> {
  const [stamp, inodes] = [createHash('sha256'), createHash('sha256')]
  const top = await topOf(path)
  let bytes = 0
  for await (const { relative, stats } of walk(top, options)) {
    stamp.update(`${relative}\0`)
    if (stats.isDirectory()) continue
    stamp.update(`${stats.size} ${stats.mtimeNs}\0`)
    inodes.update(`${relative}\0${stampOf(stats)}\0`)
    if (stats.isFile()) bytes += Number(stats.size)
  }
  return { bytes, stamp: stamp.digest('base64'), inodes: inodes.digest('base64'), parent: await parentOf(path, top) }
}
