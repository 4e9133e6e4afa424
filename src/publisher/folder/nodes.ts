/**
 * A folder's UnixFS nodes: one, or a HAMT when that would be too large. The importer can only build a HAMT whole; here
 * a changed name costs the shards on its way. https://specs.ipfs.tech/unixfs/ has the layout.
 */
import * as dagPb from '@ipld/dag-pb'
import { murmur364 } from '@multiformats/murmur3'
import { UnixFS } from 'ipfs-unixfs'
import { IpnidError } from '../../errors.js'
import { varintBytes } from '../../protocol/bytes.js'
import { cidOf, isCidV0, type Profile } from '../content/profiles.js'
import { cidOfItem, type Folder, type Item, itemOf, targetOf } from './manifest.js'

const LARGEST_PLAIN = 256 * 1024
/** So each level takes one byte of a name's hash, and a link's name starts with that byte's two hex digits. */
const FANOUT = 256
const DIGITS = 2
const PLAIN_DATA = new UnixFS({ type: 'directory' }).marshal()

export interface NodeStore {
  profile: Profile
  read(node: Item): Uint8Array
  add(node: Item, bytes: Uint8Array): Promise<void>
  drop(node: Item): void
}

/** In a shard, a link with an empty name leads to a further shard. */
type Link = Required<dagPb.PBLink>

/** A name's link, or none if it is gone. */
interface Entry {
  name: string
  link: Link | undefined
  /** In hex. */
  hash: string
}

const linkTo = (Name: string, target: Item): Link => ({ Name, Hash: cidOfItem(target), Tsize: target.size })
const fieldBytes = (length: number): number => 1 + varintBytes(length).length + length

function entryOf(name: string, link: Link | undefined): Entry {
  const hash = Buffer.from(murmur364.encode(Buffer.from(name)) as Uint8Array).toString('hex')
  return { name, link, hash: hash.toUpperCase() }
}

/** By the profile's measure. It stops at the limit, so a large folder costs no more than one of that size. */
function needsShards({ children }: Folder, profile: Profile): boolean {
  let total = isCidV0(profile) ? 0 : fieldBytes(PLAIN_DATA.length)
  for (const [name, child] of children) {
    const { cid, size } = targetOf(child)
    const [nameBytes, cidBytes] = [Buffer.byteLength(name), Buffer.byteLength(cid, 'base64')]
    total += isCidV0(profile)
      ? nameBytes + cidBytes
      : fieldBytes(fieldBytes(cidBytes) + fieldBytes(nameBytes) + 1 + varintBytes(size).length)
    if (total > LARGEST_PLAIN) return true
  }
  return false
}

/** Each slot in use is a bit of a big-endian number. */
function shardData(slots: Iterable<string>): Uint8Array {
  const bits = new Uint8Array(FANOUT / 8)
  for (const slot of slots) bits[bits.length - 1 - (parseInt(slot, 16) >> 3)] |= 1 << (parseInt(slot, 16) & 7)
  const data = bits.subarray(bits.findIndex(Boolean))
  return new UnixFS({ type: 'hamt-sharded-directory', data, fanout: BigInt(FANOUT), hashType: BigInt(murmur364.code) }).marshal()
}

/** Brings the nodes of the folder at `path` up to date with its children, of which those named in `changed` have changed. */
export async function updateNodes(path: string, folder: Folder, changed: string[], store: NodeStore): Promise<void> {
  const { children, nodes } = folder
  const linkOf = (name: string): Link | undefined => (children.has(name) ? linkTo(name, targetOf(children.get(name)!)) : undefined)

  function drop(shard: string): void {
    if (nodes.has(shard)) store.drop(nodes.get(shard)!)
    nodes.delete(shard)
  }

  async function write(shard: string, Data: Uint8Array, Links: Link[]): Promise<Link> {
    const bytes = dagPb.encode(dagPb.prepare({ Data, Links }))
    const size = Links.reduce((sum, { Tsize }) => sum + Tsize, bytes.length)
    const cid = cidOf(bytes, store.profile)
    const node = { ...itemOf(path, { cid, size }), shard }
    nodes.set(shard, node)
    await store.add(node, bytes)
    return { Name: '', Hash: cid, Tsize: size }
  }

  /** Resolves to what the slot `shard` of the shard above is to hold. */
  async function updateShard(shard: string, entries: Entry[]): Promise<Link | undefined> {
    if (shard.length === entries[0].hash.length)
      throw new IpnidError(
        'ERR_BAD_SOURCE',
        `UnixFS cannot tell ${entries.map(({ name }) => name).join(' from ')} in a large folder: rename one`
      )
    const former = nodes.has(shard) ? (dagPb.decode(store.read(nodes.get(shard)!)).Links as Link[]) : []
    const slots = new Map(former.map((link) => [link.Name.slice(0, DIGITS), { ...link, Name: link.Name.slice(DIGITS) }]))
    const groups = new Map<string, Entry[]>()
    for (const entry of entries) {
      const slot = entry.hash.slice(shard.length, shard.length + DIGITS)
      if (!groups.get(slot)?.push(entry)) groups.set(slot, [entry])
    }
    for (const [slot, group] of groups) {
      const held = slots.get(slot)
      if (held?.Name && !group.some(({ name }) => name === held.Name)) group.push(entryOf(held.Name, held))
      const present = group.filter(({ link }) => link)
      const link = held?.Name === '' || present.length > 1 ? await updateShard(shard + slot, group) : present[0]?.link
      if (link) slots.set(slot, link)
      else slots.delete(slot)
    }
    drop(shard)
    const [only] = slots.values()
    if (shard !== '' && slots.size <= 1 && only?.Name !== '') return only
    const links = [...slots].map(([slot, link]) => ({ ...link, Name: slot + link.Name }))
    return write(shard, shardData(slots.keys()), links)
  }

  const isSharded = needsShards(folder, store.profile)
  // Any folder that is large enough for a HAMT has two names in one slot.
  const keepsShards = isSharded && nodes.size > 1
  if (!keepsShards) for (const shard of nodes.keys()) drop(shard)
  const names = keepsShards ? changed : [...children.keys()]
  if (isSharded)
    await updateShard(
      '',
      names.map((name) => entryOf(name, linkOf(name)))
    )
  else
    await write(
      '',
      PLAIN_DATA,
      names.map((name) => linkOf(name)!)
    )
}
