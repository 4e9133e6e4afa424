/** A thread that reads and writes one mirror's folder. Its names are split into subfolders as `.filestore-config.json` says. */
import { randomUUID } from 'node:crypto'
import * as fs from 'node:fs'
import { dirname, join } from 'node:path'
import { workerData } from 'node:worker_threads'
import { codeOf, IpnidError } from '../../errors.js'
import { loadSodium } from '../../protocol/peer/ed25519.js'
import type { MirrorFile } from '../types.js'
import { spaceOf } from '../../util/disk-space.js'
import { serve } from '../../util/thread.js'
import { parseName } from '../names.js'
import { type DecodedFile, readBatch, type BatchRequest } from '../batch.js'

const LAYOUT_FILE = '.filestore-config.json'
const NEW_LAYOUT = { Version: 'v1', PathSplit: [11, 2] }
/** Files are written here and then renamed, so a crash leaves its remains in one place. */
const UNFINISHED = '.unfinished'
const ABANDONED_AFTER_MS = 3_600_000
const LISTED_AT_ONCE = 256

export interface FolderData {
  folder: string
  /** The data folder, whose disk must keep room for the index. */
  dataFolder?: string
}

/** A part of the file that grows under the name `draft`. The last part has the file's `name`. */
interface Part {
  draft: string
  bytes: Uint8Array
  isFirst: boolean
  name?: string
  /** Bytes that must be free, if the index is on the same disk. */
  reserve: number
}

const { folder, dataFolder } = workerData as FolderData
const listings = new Map<number, Generator<MirrorFile, void>>()
let split: number[] | undefined
/** Set once the folder is ready to be written. */
let sharesDisk: boolean | undefined
let scratch = new Uint8Array(0)

function unlessAbsent<T>(work: () => T): T | undefined {
  try {
    return work()
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined
    throw error
  }
}

function withFile<T>(path: string, flags: string | number, work: (descriptor: number) => T): T {
  const descriptor = fs.openSync(path, flags)
  try {
    return work(descriptor)
  } finally {
    fs.closeSync(descriptor)
  }
}

function* entriesOf(path: string): Generator<fs.Dirent, void> {
  const entries = fs.opendirSync(path)
  try {
    for (let entry; (entry = entries.readSync());) yield entry
  } finally {
    entries.closeSync()
  }
}

function isEmpty(): boolean {
  for (const { name } of entriesOf(folder)) if (name !== UNFINISHED && name !== 'lost+found') return false
  return true
}

function parseSplit(text: string): number[] | undefined {
  try {
    const { Version, PathSplit } = JSON.parse(text) as { Version: unknown; PathSplit?: number[] | null }
    const lengths = PathSplit ?? []
    return Version === 'v1' && lengths.every((length) => Number.isInteger(length) && length > 0) ? lengths : undefined
  } catch {
    return undefined
  }
}

/** Without the layout's file, a folder is flat. */
function readSplit(): number[] {
  // Whoever writes first to an empty folder decides its layout, and writes that file first.
  if (isEmpty()) return []
  const file = join(folder, LAYOUT_FILE)
  const text = unlessAbsent(() => fs.readFileSync(file, 'utf8'))
  split = text === undefined ? [] : parseSplit(text)
  if (!split) throw new IpnidError('ERR_MIRROR', `${file} must be JSON such as ${JSON.stringify(NEW_LAYOUT)}`)
  return split
}

function pathOf(name: string): string {
  const subfolders: string[] = []
  let at = 0
  for (const length of split ?? readSplit()) {
    if (at + length > name.indexOf('.')) break
    subfolders.push(name.slice(at, (at += length)))
  }
  return join(folder, ...subfolders, name)
}

function fileAt(path: string, name: string): MirrorFile | undefined {
  const found = fs.statSync(path, { throwIfNoEntry: false })
  return found && { name, size: found.size, modified: found.mtimeMs }
}

function* filesIn(path: string): Generator<MirrorFile, void> {
  for (const entry of entriesOf(path)) {
    if (entry.isDirectory() && /^[a-z\d]+$/i.test(entry.name)) yield* filesIn(join(path, entry.name))
    const file = parseName(entry.name) && fileAt(join(path, entry.name), entry.name)
    if (file) yield file
  }
}

/** With `path`, the draft is then synced and moved there. */
function append(draft: string, bytes: Uint8Array, flags: string | number, path?: string): void {
  const unfinished = join(folder, UNFINISHED, draft)
  withFile(unfinished, flags, (descriptor) => {
    fs.writeFileSync(descriptor, bytes)
    if (path) fs.fdatasyncSync(descriptor)
  })
  if (!path) return
  fs.mkdirSync(dirname(path), { recursive: true })
  fs.renameSync(unfinished, path)
}

function prepare(): void {
  const unfinished = join(folder, UNFINISHED)
  fs.mkdirSync(unfinished, { recursive: true })
  for (const { name } of entriesOf(unfinished)) {
    const found = fileAt(join(unfinished, name), name)
    if (found && Date.now() - found.modified > ABANDONED_AFTER_MS) fs.rmSync(join(unfinished, name), { force: true })
  }
  if (isEmpty()) append(randomUUID(), Buffer.from(JSON.stringify(NEW_LAYOUT)), 'wx', join(folder, LAYOUT_FILE))
  split = undefined
  sharesDisk = dataFolder !== undefined && fs.statSync(folder).dev === fs.statSync(dataFolder).dev
}

function checkRoom(reserve: number): void {
  if (spaceOf(folder).free < reserve)
    throw new IpnidError('ERR_MIRROR', 'it shares the disk with the index, and less than twice store.minFreeDisk is free')
}

/** Fewer bytes than `length` at the file's end, and nothing if it is absent. They hold until the next read. */
function read(name: string, length: number, position = 0): Uint8Array | undefined {
  const path = pathOf(name)
  if (scratch.length < length) scratch = new Uint8Array(length)
  return unlessAbsent(() => withFile(path, 'r', (descriptor) => scratch.subarray(0, fs.readSync(descriptor, scratch, 0, length, position))))
}

const methods = {
  /** Its answer tells that the thread has loaded its code. */
  greet: (): void => {},

  read: ({ name, position, length }: { name: string; position: number; length: number }): Uint8Array | undefined =>
    read(name, length, position)?.slice(),

  batch(request: BatchRequest): Promise<DecodedFile[]> {
    loadSodium()
    return readBatch(request, read)
  },

  stat: (name: string): MirrorFile | undefined => unlessAbsent(() => fileAt(pathOf(name), name)),

  /** The next files of the listing that has this number; none at its end. */
  list(listing: number): MirrorFile[] {
    const files = listings.get(listing) ?? filesIn(folder)
    listings.set(listing, files)
    const page: MirrorFile[] = []
    for (let next; page.length < LISTED_AT_ONCE && !(next = files.next()).done;) page.push(next.value)
    return page
  },

  endList(listing: number): void {
    listings.get(listing)?.return()
    listings.delete(listing)
  },

  write({ draft, bytes, isFirst, name, reserve }: Part): void {
    try {
      if (sharesDisk === undefined) prepare()
      if (sharesDisk) checkRoom(reserve)
      // A draft that has been deleted must not begin again in its middle.
      append(draft, bytes, isFirst ? 'wx' : fs.constants.O_WRONLY | fs.constants.O_APPEND, name && pathOf(name))
    } catch (error) {
      // The folder may have been mounted or emptied by the next try.
      sharesDisk = split = undefined
      throw error
    }
  },

  discard: (draft: string): void => fs.rmSync(join(folder, UNFINISHED, draft), { force: true })
}

export type FolderMethods = typeof methods

serve(methods, (result: unknown) => (result instanceof Uint8Array ? [result.buffer as ArrayBuffer] : []))
