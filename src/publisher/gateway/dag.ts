/** Which blocks a CAR request asks for: those that prove its path, then those of its scope, depth first. */
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { walkPath } from 'ipfs-unixfs-exporter'
import { CID } from 'multiformats/cid'
import { identity } from 'multiformats/hashes/identity'
import { codeOf, IpnidError } from '../../errors.js'
import type { Block } from '../../protocol/ipld/block.js'
import type { ReadBlock } from '../content/locations.js'
import type { CarRequest } from './request.js'
import { fieldOf, linksIn, valueOf } from './values.js'

interface ResolvedPath {
  /** In the order walked, without the end. */
  proof: Block[]
  end: Block
  /** The root, then for each name of the path the block that it leads to. */
  roots: CID[]
  /** Set when the path stops at a value inside the end block. */
  inner?: { value: unknown }
}

/** Inclusive, and relative to the start of a file's node. */
type Range = [from: number, to: number]

interface Visit {
  cid: CID
  range?: Range
}

function nodeOf({ cid, bytes }: Block): { links: dagPb.PBLink[]; unixfs?: UnixFS } | undefined {
  if (cid.code !== dagPb.code) return undefined
  const { Links: links, Data: data } = dagPb.decode(bytes)
  try {
    return { links, unixfs: data && UnixFS.unmarshal(data) }
  } catch {
    return { links }
  }
}

const isFile = (unixfs?: UnixFS): boolean => unixfs?.type === 'file' || unixfs?.type === 'raw'
const isSharded = (unixfs?: UnixFS): boolean => unixfs?.type === 'hamt-sharded-directory'

/** Looks a name up in a sharded folder, and adds each shard that it reads to `proof`. */
async function findInShards(top: Block, name: string, read: ReadBlock, proof: Block[]): Promise<CID | undefined> {
  const recorder = {
    async *get(cid: CID): AsyncGenerator<Uint8Array> {
      if (!cid.equals(top.cid)) proof.push({ cid, bytes: await read(cid) })
      yield proof.at(-1)!.bytes
    }
  }
  let found: CID | undefined
  try {
    for await (const entry of walkPath(`${top.cid.toString()}/${name}`, recorder)) found = entry.cid
  } catch (error) {
    if (codeOf(error) === 'ERR_NOT_FOUND') return undefined
    throw error
  }
  return found
}

/** What `name` selects in a block, or in the value `inner` of it. */
async function follow(block: Block, inner: ResolvedPath['inner'], name: string, read: ReadBlock, proof: Block[]): Promise<unknown> {
  const node = nodeOf(block)
  if (!node) return fieldOf(inner ? inner.value : valueOf(block), name)
  if (isSharded(node.unixfs)) return name.includes('/') ? undefined : findInShards(block, name, read, proof)
  return isFile(node.unixfs) ? undefined : node.links.find((link) => link.Name === name)?.Hash
}

export async function resolvePath(root: CID, path: string[], read: ReadBlock): Promise<ResolvedPath> {
  const resolved: ResolvedPath = { proof: [], roots: [root], end: { cid: root, bytes: await read(root) } }
  for (const name of path) {
    const { end, proof, inner } = resolved
    if (!inner) proof.push(end)
    const next = await follow(end, inner, name, read, proof).catch((cause: unknown) => {
      // An identity CID holds whatever its sender likes. Only the disk's and the database's errors are our own fault.
      if (cause instanceof IpnidError || /^(LEVEL_|E[A-Z]+$)/.test(codeOf(cause) ?? '')) throw cause
      throw new IpnidError('ERR_BAD_REQUEST', `no path leads through ${end.cid.toString()}, which is malformed`, { cause })
    })
    if (next === undefined) throw new IpnidError('ERR_NOT_FOUND', `${end.cid.toString()} has nothing named ${JSON.stringify(name)}`)
    const cid = CID.asCID(next)
    if (cid) Object.assign(resolved, { end: { cid, bytes: await read(cid) }, inner: undefined })
    else resolved.inner = { value: next }
    resolved.roots.push(resolved.end.cid)
  }
  if (resolved.inner) resolved.proof.pop()
  return resolved
}

function everyChild(block: Block): Visit[] {
  return (nodeOf(block)?.links.map((link) => link.Hash) ?? linksIn(valueOf(block))).map((cid) => ({ cid }))
}

/** The parts of a file that overlap `range`, or the shards of a folder. */
function entityChildren(block: Block, range?: Range): Visit[] {
  const { links = [], unixfs } = nodeOf(block) ?? {}
  if (!unixfs) return []
  if (isSharded(unixfs)) {
    const prefixLength = (Number(unixfs.fanout ?? 256) - 1).toString(16).length
    return links.filter((link) => link.Name?.length === prefixLength).map((link) => ({ cid: link.Hash }))
  }
  if (!isFile(unixfs)) return []
  if (!range) return links.map((link) => ({ cid: link.Hash }))
  const [from, to] = range
  let end = unixfs.data?.length ?? 0
  return links.flatMap(({ Hash: cid }, index): Visit[] => {
    const start = end
    end += Number(unixfs.blockSizes[index] ?? 0)
    if (from > to || end <= from || start > to) return []
    return [{ cid, range: from <= start && to >= end - 1 ? undefined : [from - start, to - start] }]
  })
}

function rangeIn(block: Block, wanted: CarRequest['bytes']): Range | undefined {
  const unixfs = nodeOf(block)?.unixfs
  if (!wanted || !unixfs || !isFile(unixfs)) return undefined
  const size = Number(unixfs.fileSize())
  const absolute = (offset: number): number => (offset < 0 ? size + offset : offset)
  return [absolute(wanted.from), absolute(wanted.to ?? size)]
}

/** Identity blocks are walked but never yielded. */
export async function* blocksOf({ proof, end, inner }: ResolvedPath, request: CarRequest, read: ReadBlock): AsyncGenerator<Block> {
  const sent = new Set<string>()
  const walked = new Set<string>()
  const shouldSend = ({ cid }: Block): boolean =>
    cid.multihash.code !== identity.code && (request.duplicates || sent.size < sent.add(cid.toString()).size)
  const childrenOf = request.scope === 'all' ? everyChild : entityChildren

  yield* [...proof, end].filter(shouldSend)
  if (request.scope === 'block' || (inner && request.scope === 'entity')) return
  const stack: Visit[] = inner ? linksIn(inner.value).map((cid) => ({ cid })) : childrenOf(end, rangeIn(end, request.bytes))
  stack.reverse()
  for (let visit = stack.pop(); visit; visit = stack.pop()) {
    const { cid, range } = visit
    // A node that was walked for a part of its bytes may be wanted again for another.
    if (!request.duplicates && !range && walked.size === walked.add(cid.toString()).size) continue
    const block = { cid, bytes: await read(cid) }
    if (shouldSend(block)) yield block
    for (const child of childrenOf(block, range).reverse()) stack.push(child)
  }
}
