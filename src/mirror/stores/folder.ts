/** A mirror in a folder. Its names are split into subfolders as `.filestore-config.json` says; without that file it is flat. */
import { randomUUID } from 'node:crypto'
import * as fs from 'node:fs'
import { mkdir, open, opendir, readFile, rename, rm, stat, statfs } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { z } from 'zod'
import { codeOf, IpnidError } from '../../errors.js'
import { Lanes } from '../lanes.js'
import { parseName } from '../names.js'
import type { MirrorFile, WritableStore } from './store.js'

const LAYOUT_FILE = '.filestore-config.json'
const NEW_LAYOUT = { Version: 'v1', PathSplit: [11, 2] }
const layoutShape = z.object({ Version: z.literal('v1'), PathSplit: z.array(z.int().min(1)).nullish() })
/** The first piece is small, as a walk wants only the advertisement. */
const PIECE = { first: 16 * 1024, later: 256 * 1024 }
/** Files are written here and then renamed, so a crash leaves its remains in one place. */
const UNFINISHED = '.unfinished'
const ABANDONED_AFTER_MS = 3_600_000

/** Syncs are slow, and share Node's four pool threads with the store. */
const syncs = new Lanes(2)

/** The room that the index needs on its own disk. */
export interface Reserve {
  folder: string
  bytes: () => number
}

function unlessAbsent(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error
}

/** A `FileHandle` costs more than the read of a small file. */
const [openDescriptor, read] = [promisify(fs.open), promisify(fs.read)]

async function* piecesOf(descriptor: number): AsyncIterable<Uint8Array> {
  try {
    for (let size = PIECE.first; ; size = PIECE.later) {
      const { buffer, bytesRead } = await read(descriptor, Buffer.allocUnsafe(size), 0, size, null)
      yield buffer.subarray(0, bytesRead)
      if (bytesRead < size) return
    }
  } finally {
    fs.close(descriptor, () => {})
  }
}

export class FolderStore implements WritableStore {
  private split?: number[]
  private prepared?: Promise<{ sharesDisk: boolean }>

  constructor(
    readonly location: string,
    private readonly reserve: Reserve
  ) {}

  async get(name: string): Promise<AsyncIterable<Uint8Array> | undefined> {
    const descriptor = await openDescriptor(await this.pathOf(name), 'r').catch(unlessAbsent)
    return descriptor === undefined ? undefined : piecesOf(descriptor)
  }

  async stat(name: string): Promise<MirrorFile | undefined> {
    const found = await this.pathOf(name)
      .then((path) => stat(path))
      .catch(unlessAbsent)
    return found && { name, size: found.size, modified: found.mtimeMs }
  }

  async *list(signal: AbortSignal, folder = this.location): AsyncIterable<MirrorFile> {
    for await (const entry of await opendir(folder)) {
      signal.throwIfAborted()
      const path = join(folder, entry.name)
      if (entry.isDirectory() && /^[a-z\d]+$/i.test(entry.name)) yield* this.list(signal, path)
      const found = parseName(entry.name) && (await stat(path).catch(unlessAbsent))
      if (found) yield { name: entry.name, size: found.size, modified: found.mtimeMs }
    }
  }

  async put(name: string, body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void> {
    try {
      const { sharesDisk } = await (this.prepared ??= this.prepare())
      if (sharesDisk) await this.checkRoom()
      await this.write(await this.pathOf(name), body)
    } catch (error) {
      // The folder may have been mounted or emptied by the next try.
      if (!(error instanceof IpnidError)) this.prepared = this.split = undefined
      throw error
    }
  }

  async close(): Promise<void> {}

  private async write(path: string, body: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<void> {
    const unfinished = join(this.location, UNFINISHED, randomUUID())
    const file = await open(unfinished, 'wx')
    try {
      for await (const piece of body) await file.writeFile(piece)
      await syncs.run(() => file.datasync())
      await rename(unfinished, path).catch(async (error: unknown) => {
        unlessAbsent(error)
        await mkdir(dirname(path), { recursive: true })
        await rename(unfinished, path)
      })
    } catch (error) {
      await rm(unfinished, { force: true })
      throw error
    } finally {
      await file.close()
    }
  }

  private async prepare(): Promise<{ sharesDisk: boolean }> {
    const { location } = this
    const unfinished = join(location, UNFINISHED)
    await mkdir(unfinished, { recursive: true })
    for await (const { name } of await opendir(unfinished)) {
      const found = await stat(join(unfinished, name)).catch(unlessAbsent)
      if (found && Date.now() - found.mtimeMs > ABANDONED_AFTER_MS) await rm(join(unfinished, name), { force: true })
    }
    if (await this.isEmpty()) await this.write(join(location, LAYOUT_FILE), [Buffer.from(JSON.stringify(NEW_LAYOUT))])
    this.split = undefined
    return { sharesDisk: (await stat(location)).dev === (await stat(this.reserve.folder)).dev }
  }

  private async isEmpty(): Promise<boolean> {
    for await (const { name } of await opendir(this.location)) if (name !== UNFINISHED && name !== 'lost+found') return false
    return true
  }

  private async checkRoom(): Promise<void> {
    const { bavail, bsize } = await statfs(this.location)
    if (bavail * bsize < this.reserve.bytes())
      throw new IpnidError('ERR_MIRROR', 'it shares the disk with the index, and less than twice store.minFreeDisk is free')
  }

  private async pathOf(name: string): Promise<string> {
    const segments: string[] = []
    let at = 0
    for (const length of this.split ?? (await this.readSplit())) {
      if (at + length > name.indexOf('.')) break
      segments.push(name.slice(at, (at += length)))
    }
    return join(this.location, ...segments, name)
  }

  private async readSplit(): Promise<number[]> {
    const file = join(this.location, LAYOUT_FILE)
    // Whoever writes first to an empty folder decides its layout, and writes that file first.
    if (await this.isEmpty()) return []
    const text = await readFile(file, 'utf8').catch(unlessAbsent)
    if (text === undefined) return (this.split = [])
    try {
      return (this.split = layoutShape.parse(JSON.parse(text)).PathSplit ?? [])
    } catch {
      throw new IpnidError('ERR_MIRROR', `${file} must be JSON such as ${JSON.stringify(NEW_LAYOUT)}`)
    }
  }
}
