/**
 * What a published folder holds, and in which block set. Each set has a manifest, a JSON list of its items, so a change
 * rewrites only those of the sets that it touches.
 */
import { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import { IpnidError } from '../../errors.js'
import { base64 } from '../../protocol/bytes.js'
import { Slices } from '../../util/slices.js'
import type { BlockSets } from '../chain/block-sets.js'
import type { Source } from '../chain/context-store.js'
import { decodeLocation } from '../content/locations.js'
import type { Location } from '../content/source.js'
import { type Imported, partsOfFile } from '../content/unixfs.js'

/** A file or a link with all its blocks, or one node of a folder. */
export interface Item {
  /** From the top of the published folder. */
  path: string
  /** Only for a folder's node: the hex digits that lead to it if it is a shard, and none for the folder's root. */
  shard?: string
  /** Its bytes, in base64. */
  cid: string
  /** What a link to it gives as `Tsize`. */
  size: number
  /** A file's length. */
  bytes?: number
  /** From `stampOf`. A file that was withdrawn, but is still linked to by its folder, has none. */
  stamp?: string
  /** The block set that holds it. Not stored. */
  set?: string
}

export interface Folder {
  children: Map<string, Item | Folder>
  /** By `shard`. */
  nodes: Map<string, Item>
  /** The disk on which it was last seen. Not stored. */
  device?: bigint
}

export interface Manifest {
  top: Folder
  /** The items of each block set. */
  sets: Map<string, Item[]>
}

export interface LocatedBlock {
  cid: CID
  location: Location
}

export const emptyFolder = (): Folder => ({ children: new Map(), nodes: new Map() })
export const emptyManifest = (): Manifest => ({ top: emptyFolder(), sets: new Map() })
export const isFolder = (child: Item | Folder | undefined): child is Folder => child !== undefined && 'children' in child
export const isWithdrawn = ({ shard, stamp }: Item): boolean => shard === undefined && stamp === undefined

/** What a folder's link to `child` points at. */
export const targetOf = (child: Item | Folder): Item => (isFolder(child) ? child.nodes.get('')! : child)
export const cidOfItem = ({ cid }: Item): CID => CID.decode(Buffer.from(cid, 'base64'))
export const itemOf = (path: string, { cid, size }: Imported): Item => ({ path, cid: base64(cid.bytes), size })

export const encodeItems = (items: Item[]): Buffer => Buffer.from(JSON.stringify(items.map((item) => ({ ...item, set: undefined }))))

function stored(value: Buffer | undefined): Buffer {
  if (value) return value
  throw new IpnidError('ERR_PUBLISHER_STORE', "a published folder's records are incomplete: remove its context, and publish it again")
}

/** An empty one unless `source` is a folder with manifests. */
export async function loadManifest(content: BlockSets, source: Source | undefined): Promise<Manifest> {
  const manifest = emptyManifest()
  const slices = new Slices()
  for (const { set } of source?.parts ? [...source.parts, source] : []) {
    if (slices.isOver) await slices.next()
    const items = JSON.parse(stored(content.manifest(set)).toString()) as Item[]
    manifest.sets.set(set, items)
    for (const item of items) {
      item.set = set
      const names = item.path === '' ? [] : item.path.split('/')
      const name = item.shard ?? names.pop()!
      let folder = manifest.top
      for (const each of names) folder = (folder.children.get(each) ?? folder.children.set(each, emptyFolder()).get(each)) as Folder
      folder[item.shard === undefined ? 'children' : 'nodes'].set(name, item)
    }
  }
  return manifest
}

/** All below `child`, and its own. */
export function* itemsIn(child: Item | Folder): Generator<Item> {
  if (!isFolder(child)) return yield child
  for (const each of child.children.values()) yield* itemsIn(each)
  yield* child.nodes.values()
}

/** A set has one location for each block, which may be in another file with the same bytes. So leaves are placed by the file's nodes. */
export function blocksOf(content: BlockSets, item: Item): LocatedBlock[] {
  const blocks: LocatedBlock[] = []
  const visit = (cid: CID, offset: number, length: number): void => {
    const location = cid.code === raw.code ? undefined : decodeLocation(stored(content.get(item.set!, cid.multihash.bytes)))
    if (!location || !('bytes' in location))
      return void blocks.push({ cid, location: { file: item.path, offset, length, isWrapped: !!location } })
    for (const part of item.shard === undefined ? partsOfFile(location.bytes) : []) {
      visit(part.cid, offset, part.length)
      offset += part.length
    }
    blocks.push({ cid, location })
  }
  if (!isWithdrawn(item)) visit(cidOfItem(item), 0, item.bytes ?? 0)
  return blocks
}
