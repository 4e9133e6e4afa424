/** `Publisher.add`: reads CARs, files and folders into pending sets, and publishes them once all have been read. */
import { stat } from 'node:fs/promises'
import type { CID } from 'multiformats/cid'
import { IpnidError } from '../../errors.js'
import { metadataBytes } from '../arguments.js'
import { type BlockSets, type PendingSet, withPendingSets } from '../chain/block-sets.js'
import type { Addition, Source } from '../chain/context-store.js'
import { contextIdOf, EntriesWriter } from '../chain/entries-writer.js'
import type { Suspects } from '../folder/differences.js'
import { loadManifest, type Manifest } from '../folder/manifest.js'
import { Packer } from '../folder/packer.js'
import { readFolder } from '../folder/reader.js'
import type { Added, AddOptions } from '../types.js'
import { absentRootsWarning, type CarSummary } from './car.js'
import { encodeLocation } from './locations.js'
import { baseOf, checkedTop, folderOptions, type Reading, readSingle } from './read-path.js'
import type { Rules } from './rules.js'
import { nameOf, unreadable } from './source.js'
import type { Stores } from './stores.js'
import { parentOf, scanFiles, type TreeEntry } from './tree.js'

/** A block that comes again within this many is advertised once. Beyond that, indexers drop the repeat. */
const REMEMBERED_BLOCKS = 65_536

export const GATEWAY = metadataBytes('transport-ipfs-gateway-http')

type Begin = (sets: BlockSets) => PendingSet

/** A path that has been read, and is not yet published. */
export interface Staged extends Omit<CarSummary, 'roots'> {
  source: Source
  /** Absent for a folder whose blocks are those that are published. */
  addition?: Addition
  /** A folder's, as it is once this is published. */
  manifest?: Manifest
}

/** A watched folder's manifest, which is kept between its changes, and where it may have changed. */
export interface Known {
  manifest: Manifest
  suspects: Suspects
}

async function stageSingle(stores: Stores, begin: Begin, reading: Reading, top: TreeEntry): Promise<Staged> {
  const { path, rules, secrets } = reading
  const scan = await scanFiles(path, { hidden: false, secrets })
  const [chunks, locations] = [begin(stores.chain.chunks), begin(stores.content)]
  const writer = new EntriesWriter(chunks)
  const recent = new Set<string>()
  const { roots, ...findings } = await readSingle(reading, top, ({ multihash }, location) => {
    const name = nameOf(multihash.bytes)
    if (recent.has(name)) return undefined
    if (recent.size === REMEMBERED_BLOCKS) recent.clear()
    recent.add(name)
    const located = locations.add(multihash.bytes, encodeLocation(location))
    const listed = writer.add(multihash.bytes)
    return located && listed ? Promise.all([located, listed]).then(() => {}) : (located ?? listed)
  })
  const lists = await writer.finish()
  if (lists.length === 0) throw new IpnidError('ERR_BAD_CAR', `${path} holds no blocks`)
  await locations.settle()
  const source: Source = { path, roots: roots.map(String), ...rules, ...scan, set: locations.id }
  return { source, addition: { contextId: contextIdOf(lists), lists, chunks, content: { source, locations } }, ...findings }
}

async function stageFolder(stores: Stores, begin: Begin, reading: Reading, top: TreeEntry, known?: Known): Promise<Staged> {
  const { path, rules } = reading
  const base = baseOf(stores.contextStore.sourceOf(path), rules)
  const { manifest, suspects }: Known =
    base && known?.manifest.sets.has(base.set) ? known : { manifest: await loadManifest(stores.content, base), suspects: 'all' }
  const packer = new Packer(stores, begin, manifest, base)
  const warnings: string[] = []
  await readFolder(top, manifest.top, suspects, packer, folderOptions(reading, warnings))
  const fields = { path, ...rules, parent: await parentOf(path, top) }
  const addition = await packer.finish(fields)
  return { source: addition?.content?.source ?? { ...base!, ...fields }, addition, manifest, absentRoots: [], warnings }
}

/** The caller holds the path's lock. */
export async function stage(stores: Stores, begin: Begin, reading: Reading, known?: Known): Promise<Staged> {
  const top = await checkedTop(reading.path)
  return top.stats.isDirectory() ? stageFolder(stores, begin, reading, top, known) : stageSingle(stores, begin, reading, top)
}

/** Without `metadata`, the path keeps its own. */
export async function publishStaged({ contextStore }: Stores, { source, addition, warnings }: Staged, metadata?: Buffer): Promise<Added> {
  const { path, roots, parts = [] } = source
  let changed = false
  if (addition) ({ changed } = await contextStore.put({ ...addition, metadata }))
  else await contextStore.replaceSource(source)
  const { contextId, record } = contextStore.holderOf(path)!
  const change =
    addition || !metadata ? { advertisement: record.advertisement, changed } : await contextStore.setMetadata(contextId, metadata)
  const entries = parts.reduce((sum, part) => sum + part.entries, record.entries)
  return { path, roots, contextId: new Uint8Array(contextId), entries, warnings, ...change }
}

/** Warns of the roots that no other context holds either. */
async function rootWarnings(absentRoots: CID[], content: BlockSets): Promise<string[]> {
  const lacking: CID[] = []
  for (const root of absentRoots) if (!(await content.has(root.multihash.bytes))) lacking.push(root)
  return lacking.length === 0 ? [] : [absentRootsWarning(lacking, 'in this file or any other that is published')]
}

/** `paths` are absolute, and the caller holds their locks. */
export function addPaths(
  stores: Stores,
  paths: string[],
  rulesFor: (path: string) => Rules,
  options: AddOptions & { signal: AbortSignal }
): Promise<Added[]> {
  return withPendingSets(async (begin) => {
    const { onProgress, signal } = options
    const secrets = await stores.secrets()
    // A misspelled last path should not cost the reading of all the others.
    for (const path of paths) await stat(path).catch(unreadable)
    const staged: Staged[] = []
    for (const path of new Set(paths)) {
      const rules = rulesFor(path)
      staged.push({ ...(await stage(stores, begin, { path, rules, secrets, onProgress, signal }).catch(unreadable)), manifest: undefined })
    }
    await stores.begin()

    const added = new Map<string, Added>()
    for (const each of staged) added.set(each.source.path, await publishStaged(stores, each, GATEWAY))
    // Only now are all the shards of this call to be found.
    for (const { absentRoots, warnings } of staged) warnings.push(...(await rootWarnings(absentRoots, stores.content)))
    const successors = [...added.values()].filter(({ changed }) => changed).map(({ advertisement }) => advertisement)
    await stores.removeRetired(paths, successors, signal)
    return paths.map((path) => added.get(path)!)
  })
}
