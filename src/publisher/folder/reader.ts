/** Reads what has changed in a folder, and brings the tree of its manifest up to date. */
import { setTimeout as sleep } from 'node:timers/promises'
import { Slices } from '../../util/slices.js'
import type { Profile } from '../content/profiles.js'
import type { BlockSink } from '../content/source.js'
import type { TreeEntry } from '../content/tree.js'
import { importFile, importLink } from '../content/unixfs.js'
import { type Difference, isAbsence, Scan, type ScanOptions, type Suspects } from './differences.js'
import {
  cidOfItem,
  emptyFolder,
  type Folder,
  isFolder,
  isWithdrawn,
  type Item,
  itemOf,
  itemsIn,
  type LocatedBlock,
  targetOf
} from './manifest.js'
import { type NodeStore, updateNodes } from './nodes.js'

/** Takes the items that come and go. */
export interface ItemSink {
  add(item: Item, blocks: LocatedBlock[]): Promise<void>
  drop(item: Item): void
  /** The item has a new stamp, and the same blocks. */
  restamp(item: Item): void
  /** Those of an item that is published. */
  blocksOf(item: Item): LocatedBlock[]
}

export interface ReadOptions extends ScanOptions {
  profile: Profile
  onProgress?: (bytes: number, total: number) => void
}

/** If it rejects, `folder` is changed in part, and must be loaded again. */
export async function readFolder(top: TreeEntry, folder: Folder, suspects: Suspects, sink: ItemSink, options: ReadOptions): Promise<void> {
  const { profile, secrets, signal, watching } = options
  const scan = new Scan(options)
  const differences = await scan.compare(top, folder, suspects)
  if (scan.readableAt > Date.now()) await sleep(scan.readableAt - Date.now())

  const slices = new Slices()
  let bytesRead = 0
  const nodeStore: NodeStore = {
    profile,
    read: (node) => (sink.blocksOf(node)[0].location as { bytes: Uint8Array }).bytes,
    add: (node, bytes) => sink.add(node, [{ cid: cidOfItem(node), location: { bytes } }]),
    drop: (node) => sink.drop(node)
  }

  async function readFile(file: Extract<Difference, { stamp: string }>, before?: Item | Folder): Promise<Item | Folder | undefined> {
    const blocks: LocatedBlock[] = []
    let bytes = 0
    const collector: BlockSink = {
      block: (cid, location) => void blocks.push({ cid, location }),
      advance: (length) => {
        signal?.throwIfAborted()
        bytes += length
        options.onProgress?.((bytesRead += length), scan.bytes)
      }
    }
    let imported
    try {
      imported = await (file.kind === 'link' ? importLink(file, collector, profile) : importFile(file, collector, profile, secrets))
    } catch (error) {
      signal?.throwIfAborted()
      if (isAbsence(error)) return undefined
      if (!watching) throw error
      watching.onFault(error)
      return before
    }
    if (!imported) {
      options.onLeftOut?.(`${file.relative} holds a key or a token, and is left out`)
      return undefined
    }
    const item = { ...itemOf(file.relative, imported), bytes, stamp: file.stamp }
    if (!isFolder(before) && before?.cid === item.cid && !isWithdrawn(before)) {
      sink.restamp(Object.assign(before, { stamp: file.stamp }))
      return before
    }
    await sink.add(item, blocks)
    return item
  }

  async function apply(path: string, parent: Folder, list: Difference[]): Promise<Folder> {
    const changed: string[] = []
    for (const difference of list) {
      if (slices.isOver) await slices.next()
      const { name } = difference
      const before = parent.children.get(name)
      const former = before && targetOf(before)
      let after: Item | Folder | undefined
      if (difference.kind === 'folder') {
        const { relative, device, children } = difference
        after = await apply(relative, isFolder(before) ? before : { ...emptyFolder(), device }, children)
      } else if (difference.kind !== 'gone') after = await readFile(difference, before)

      if (before && after !== before) for (const item of itemsIn(before)) sink.drop(item)
      if (after) parent.children.set(name, after)
      else parent.children.delete(name)
      if (former?.cid !== (after && targetOf(after).cid)) changed.push(name)
    }
    if (changed.length > 0 || parent.nodes.size === 0) await updateNodes(path, parent, changed, nodeStore)
    return parent
  }

  await apply('', folder, differences)
}
