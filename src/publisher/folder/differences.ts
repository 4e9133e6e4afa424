/** Compares a folder on the disk with what is published of it, and reads no file. */
import { codeOf } from '../../errors.js'
import { Slices } from '../../util/slices.js'
import { childOf, type FileEntry, namesIn, stampOf, type TreeEntry, type TreeOptions } from '../content/tree.js'
import { type Folder, isFolder, type Item } from './manifest.js'

/** The longest tick of a kernel's clock for files, and that of a file system which keeps whole seconds. */
const TICK_MS = { fine: 20, coarse: 2000 }

/** Where to look: everywhere, or only at these names. */
export type Suspects = 'all' | Map<string, Suspects>

export type Difference = { name: string } & (
  | { kind: 'gone' }
  | ({ kind: 'file' | 'link' } & FileEntry)
  | { kind: 'folder'; relative: string; device: bigint; children: Difference[] }
)

/** What a folder that is watched needs beyond one that is published once. */
export interface Watching {
  /** Called before a folder is listed. */
  onFolder(folder: TreeEntry): void
  /** Whether a file is still being written. It stays as it was published. */
  isBusy(file: TreeEntry): boolean
  /** Told of what cannot be read or published, which then does not stop the rest. */
  onFault(error: unknown): void
}

export interface ScanOptions extends TreeOptions {
  signal?: AbortSignal
  watching?: Watching
  isOwnOutput?: (file: TreeEntry) => boolean
}

export const isAbsence = (error: unknown): boolean => codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR'

export class Scan {
  /** How much there is to read. */
  bytes = 0
  /** Before this time, a file could be written again without a change of its stamp. */
  readableAt = 0
  readonly #slices = new Slices()

  constructor(private readonly options: ScanOptions) {}

  /** In the order of the names. */
  async compare(entry: TreeEntry, known: Folder | undefined, suspects: Suspects): Promise<Difference[]> {
    const { watching, signal } = this.options
    const named = known && suspects !== 'all' ? suspects : undefined
    if (!named) watching?.onFolder(entry)
    // Where case does not count, a former name still leads to a file that was renamed.
    const listed =
      named && process.platform === 'linux' ? undefined : new Set(namesIn(entry, this.options, watching?.onFault.bind(watching)))
    const isUnmounted = watching && listed?.size === 0 && (known?.device ?? entry.stats.dev) !== entry.stats.dev
    if (isUnmounted) return []
    if (known) known.device = entry.stats.dev

    const differences: Difference[] = []
    for (const name of [...(named?.keys() ?? new Set([...listed!, ...(known?.children.keys() ?? [])]))].sort()) {
      if (this.#slices.isOver) await this.#slices.next()
      signal?.throwIfAborted()
      const before = known?.children.get(name)
      try {
        const child = listed?.has(name) === false ? undefined : childOf(entry, name, this.options)
        const difference = child?.stats.isDirectory()
          ? await this.#compareFolder(name, child, before, named?.get(name) ?? 'all')
          : this.#compareFile(name, child, before)
        if (difference) differences.push(difference)
      } catch (error) {
        signal?.throwIfAborted()
        if (!isAbsence(error)) {
          if (!watching) throw error
          watching.onFault(error)
        }
        // What merely cannot be read stays published.
        if (before && (isAbsence(error) || codeOf(error) === 'ERR_BAD_SOURCE')) differences.push({ name, kind: 'gone' })
      }
    }
    return differences
  }

  async #compareFolder(
    name: string,
    entry: TreeEntry,
    before: Item | Folder | undefined,
    suspects: Suspects
  ): Promise<Difference | undefined> {
    const children = await this.compare(entry, isFolder(before) ? before : undefined, suspects)
    if (isFolder(before) && children.length === 0) return undefined
    return { name, kind: 'folder', relative: entry.relative, device: entry.stats.dev, children }
  }

  #compareFile(name: string, entry: TreeEntry | undefined, before: Item | Folder | undefined): Difference | undefined {
    const { secrets, watching, isOwnOutput } = this.options
    if (!entry || isOwnOutput?.(entry)) return before && { name, kind: 'gone' }
    const { path, relative, stats } = entry
    const stamp = stampOf(stats)
    // A file that has not changed may have been named as the TLS key since.
    if (!isFolder(before) && before?.stamp === stamp && !secrets.inFile(stats, undefined)) return undefined
    if (watching?.isBusy(entry)) return undefined
    if (stats.isFile()) this.bytes += Number(stats.size)
    const tick = stats.ctimeNs % 1_000_000_000n === 0n ? TICK_MS.coarse : TICK_MS.fine
    this.readableAt = Math.max(this.readableAt, Math.min(Number(stats.ctimeMs), Date.now()) + tick)
    return { name, kind: stats.isFile() ? 'file' : 'link', path, relative, stamp }
  }
}
