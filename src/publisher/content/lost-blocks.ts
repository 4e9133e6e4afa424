/** Finds the blocks of a path without a manifest that can no longer be served, and advertises the rest without them. */
import { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import * as Digest from 'multiformats/hashes/digest'
import { type BlockSets, withPendingSets } from '../chain/block-sets.js'
import type { Source } from '../chain/context-store.js'
import { contextIdOf, EntriesWriter } from '../chain/entries-writer.js'
import type { Stores } from './stores.js'
import { decodeLocation, encodeLocation, isLost } from './locations.js'
import { DEFAULT_PROFILE } from './profiles.js'
import { type Location, nameOf } from './source.js'
import { stampOf, topOf, walk } from './tree.js'
import { importFile, partsOfFile } from './unixfs.js'

/** Reads every block again, and names those that are proven to have changed. Rejects if there is none, and one cannot be read. */
export async function findLostBlocks(source: Source, content: BlockSets, signal: AbortSignal): Promise<Set<string>> {
  const lost = new Set<string>()
  let fault: unknown
  for await (const { multihash, value } of content.entries(source.set)) {
    signal.throwIfAborted()
    const location = decodeLocation(value)
    if ('bytes' in location) continue
    try {
      if (await isLost(CID.createV1(raw.code, Digest.decode(multihash)), source.path, location)) lost.add(nameOf(multihash))
    } catch (error) {
      fault ??= error
    }
  }
  if (fault && lost.size === 0) throw fault
  return lost
}

/** Only one place of a block is stored, so a lost block may still lie in another file of its folder. */
async function findAgain({ path, hidden }: Source, lost: Set<string>, stores: Stores, signal: AbortSignal): Promise<Map<string, Location>> {
  const found = new Map<string, Location>()
  const block = ({ multihash }: CID, location: Location): undefined => {
    if (lost.has(nameOf(multihash.bytes))) found.set(nameOf(multihash.bytes), location)
  }
  const sink = { block, advance: () => signal.throwIfAborted() }
  const secrets = await stores.secrets()
  try {
    for await (const entry of walk(await topOf(path), { hidden, secrets }))
      if (entry.stats.isFile()) await importFile({ ...entry, stamp: stampOf(entry.stats) }, sink, DEFAULT_PROFILE, secrets)
  } catch {
    // If the folder cannot be read to its end, what was found so far counts.
    signal.throwIfAborted()
  }
  return found
}

/**
 * Moves the path to a context of the blocks that it still has. A file's root goes with any of its blocks; a folder's stays,
 * as it leads to the other files. Resolves to false, and changes nothing, if no file's bytes are left.
 */
export async function keepRest(source: Source, lost: Set<string>, stores: Stores, signal: AbortSignal): Promise<boolean> {
  const parts = new Map<string, string[]>()
  let isFolder = false
  for await (const { multihash, value } of stores.content.entries(source.set)) {
    const location = decodeLocation(value)
    if ('bytes' in location)
      parts.set(
        nameOf(multihash),
        partsOfFile(location.bytes).map(({ cid }) => nameOf(cid.multihash.bytes))
      )
    else isFolder ||= location.file !== ''
  }
  const found = isFolder ? await findAgain(source, lost, stores, signal) : new Map<string, Location>()
  const isGone = (name: string): boolean => (lost.has(name) && !found.has(name)) || (parts.get(name)?.some(isGone) ?? false)

  return withPendingSets(async (begin) => {
    const [chunks, locations] = [begin(stores.chain.chunks), begin(stores.content)]
    const writer = new EntriesWriter(chunks)
    let hasContent = false
    for await (const { multihash, value } of stores.content.entries(source.set)) {
      signal.throwIfAborted()
      const name = nameOf(multihash)
      if (isGone(name)) continue
      hasContent ||= !parts.has(name)
      const moved = found.get(name)
      await locations.add(multihash, moved ? encodeLocation(moved) : value)
      await writer.add(multihash)
    }
    if (!hasContent) return false
    const lists = await writer.finish()
    await locations.settle()
    const roots = source.roots.filter((root) => !isGone(nameOf(CID.parse(root).multihash.bytes)))
    const content = { source: { ...source, roots, set: locations.id }, locations }
    await stores.contextStore.put({ contextId: contextIdOf(lists), lists, chunks, content })
    return true
  })
}
