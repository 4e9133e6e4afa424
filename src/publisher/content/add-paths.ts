/** `Publisher.add`: reads CARs, files and folders into pending sets, and publishes them once all have been read. */
import { createHash } from 'node:crypto'
import { realpath, stat } from 'node:fs/promises'
import type { CID } from 'multiformats/cid'
import { IpnidError } from '../../errors.js'
import { metadataBytes } from '../arguments.js'
import { type BlockSets, type PendingSet, withPendingSets } from '../chain/block-sets.js'
import { absentRootsWarning, isCar, readCar, type CarSummary } from './car.js'
import { encodeLocation } from './locations.js'
import { isDataPath, secretRefusal, type Secrets } from './secrets.js'
import { type BlockSink, nameOf, unreadable } from './source.js'
import { scanFiles, type TreeOptions } from './tree.js'
import { EntriesWriter, type EntryList } from '../chain/entries-writer.js'
import type { Addition, Source } from '../chain/context-store.js'
import type { Added, AddOptions } from '../types.js'
import type { OpenChain } from '../open-chain.js'

/** A block that comes again within this many is advertised once. Beyond that, indexers drop the repeat. */
const REMEMBERED_BLOCKS = 65_536

export interface Stores extends OpenChain {
  /** Called once every path has been read, before the first is published. */
  begin: () => Promise<void>
}

/** A path that has been read, and is not yet published. */
type Staged = Required<Addition> & Omit<CarSummary, 'roots'>

/** The same blocks make the same context, wherever they lie. */
export function contextIdOf(lists: EntryList[]): Buffer {
  return lists.reduce((hash, { cid }) => hash.update(cid.bytes), createHash('sha256')).digest()
}

async function readPath(path: string, sink: BlockSink, tree: TreeOptions): Promise<CarSummary> {
  if (await isCar(path)) return readCar(path, sink)
  const { readUnixFs } = await import('./unixfs.js')
  return { roots: [await readUnixFs(path, sink, tree)], absentRoots: [], warnings: [] }
}

async function stage(path: string, chunks: PendingSet, locations: PendingSet, secrets: Secrets, options: AddOptions): Promise<Staged> {
  if (isDataPath(await realpath(path))) throw secretRefusal(path)
  const tree = { hidden: options.hidden ?? false, secrets }
  const { bytes: total, ...stamps } = await scanFiles(path, tree)
  const writer = new EntriesWriter(chunks)
  const recent = new Set<string>()
  let bytes = 0
  const sink: BlockSink = {
    block: ({ multihash }, location, block) => {
      if (block && secrets.inBlock(block)) throw secretRefusal(path)
      const name = nameOf(multihash.bytes)
      if (recent.has(name)) return undefined
      if (recent.size === REMEMBERED_BLOCKS) recent.clear()
      recent.add(name)
      const located = locations.add(multihash.bytes, encodeLocation(location))
      const listed = writer.add(multihash.bytes)
      return located && listed ? Promise.all([located, listed]).then(() => {}) : (located ?? listed)
    },
    advance: (length) => {
      options.signal?.throwIfAborted()
      options.onProgress?.({ path, bytes: (bytes += length), total })
    }
  }
  const leftOut: string[] = []
  const { roots, ...findings } = await readPath(path, sink, { ...tree, onLeftOut: (warning) => leftOut.push(warning) })
  findings.warnings.push(...leftOut)
  const lists = await writer.finish()
  if (lists.length === 0) throw new IpnidError('ERR_BAD_CAR', `${path} holds no blocks`)
  await locations.settle()

  const source: Source = { path, roots: roots.map(String), bytes: total, hidden: tree.hidden, ...stamps, set: locations.id }
  return {
    contextId: contextIdOf(lists),
    metadata: metadataBytes('transport-ipfs-gateway-http'),
    lists,
    chunks,
    content: { source, locations },
    ...findings
  }
}

/** Warns of the roots that no other context holds either. */
async function rootWarnings(absentRoots: CID[], content: BlockSets): Promise<string[]> {
  const lacking: CID[] = []
  for (const root of absentRoots) if (!(await content.has(root.multihash.bytes))) lacking.push(root)
  return lacking.length === 0 ? [] : [absentRootsWarning(lacking, 'in this file or any other that is published')]
}

/** `paths` are absolute. */
export function addPaths(stores: Stores, paths: string[], options: AddOptions): Promise<Added[]> {
  return withPendingSets(async (begin) => {
    const secrets = await stores.secrets()
    // A misspelled last path should not cost the reading of all the others.
    for (const path of paths) await stat(path).catch(unreadable)
    const staged: Staged[] = []
    for (const path of paths)
      staged.push(await stage(path, begin(stores.chain.chunks), begin(stores.content), secrets, options).catch(unreadable))
    await stores.begin()

    const added: Added[] = []
    for (const addition of staged) {
      const { path, roots } = addition.content.source
      const entries = addition.lists.reduce((sum, { count }) => sum + count, 0)
      added.push({
        path,
        roots,
        contextId: new Uint8Array(addition.contextId),
        entries,
        warnings: [],
        ...(await stores.contextStore.put(addition))
      })
    }
    // Only now are all the shards of this call to be found.
    for (const [index, { absentRoots, warnings }] of staged.entries())
      added[index].warnings = [...warnings, ...(await rootWarnings(absentRoots, stores.content))]
    return added
  })
}
