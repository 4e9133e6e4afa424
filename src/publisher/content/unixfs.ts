import { createReadStream } from 'node:fs'
import { readlink } from 'node:fs/promises'
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { importer, type ImportCandidate, type ImporterOptions, type ImportResult, type WritableStorage } from 'ipfs-unixfs-importer'
import { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import { sha256 } from 'multiformats/hashes/sha2'
import { secretRefusal } from './secrets.js'
import type { BlockSink } from './source.js'
import { childrenOf, screen, topOf, type TreeEntry, type TreeOptions } from './tree.js'

const LEAF_BYTES = 1024 * 1024

type Imported = Pick<ImportResult, 'cid' | 'size'>

/** Raw leaves are the file's own bytes, in order, so only their place is kept. */
function storageFor(entry: TreeEntry, sink: BlockSink): WritableStorage {
  let offset = 0
  return {
    put: async (cid, block) => {
      const bytes = block as Uint8Array
      if (cid.code !== raw.code) await sink.block(cid, { bytes })
      else {
        await sink.block(cid, { file: entry.relative, offset, length: bytes.length })
        offset += bytes.length
        sink.advance(bytes.length)
      }
      return cid
    }
  }
}

async function build(entry: TreeEntry, sink: BlockSink, candidates: ImportCandidate[], options?: ImporterOptions): Promise<ImportResult> {
  let root!: ImportResult
  const settings: ImporterOptions = { profile: 'unixfs-v1-2025', blockWriteConcurrency: 1, ...options }
  for await (root of importer(candidates, storageFor(entry, sink), settings));
  return root
}

/** The importer takes a target only as text, and a target is any bytes. */
async function importLink(entry: TreeEntry, sink: BlockSink): Promise<Imported> {
  const bytes = dagPb.encode({ Data: new UnixFS({ type: 'symlink', data: await readlink(entry.path, 'buffer') }).marshal(), Links: [] })
  const cid = CID.createV1(dagPb.code, await sha256.digest(bytes))
  await sink.block(cid, { bytes })
  return { cid, size: BigInt(bytes.length) }
}

/** Undefined for a key or a token. */
async function importEntry(entry: TreeEntry, sink: BlockSink, options: TreeOptions): Promise<Imported | undefined> {
  if (entry.stats.isSymbolicLink()) return importLink(entry, sink)
  if (entry.stats.isFile()) {
    const { isSecret, bytes } = await screen(entry, options.secrets)
    if (isSecret) return undefined
    if (bytes) return build(entry, sink, [{ content: bytes }])
    const content = createReadStream(entry.path, { highWaterMark: Math.min(LEAF_BYTES, Number(entry.stats.size) + 4096) })
    return build(entry, sink, [{ content }]).finally(() => content.destroy())
  }
  // Each folder is built from its finished children: the importer then knows their sizes when it decides whether to shard.
  return build(entry, sink, [], {
    wrapWithDirectory: true,
    dagBuilder: async function* () {
      for await (const child of childrenOf(entry, options)) {
        const imported = await importEntry(child, sink, options)
        if (imported) yield async () => ({ cid: imported.cid, size: imported.size, path: child.name })
        else options.onLeftOut?.(`${child.relative} holds a key or a token, and is left out`)
      }
    }
  })
}

/** The multihashes that a file's node links to. The node of a folder or a link has none. */
export function partsOfFile(node: Uint8Array): Uint8Array[] {
  const { Data, Links } = dagPb.decode(node)
  return Data && UnixFS.unmarshal(Data).type === 'file' ? Links.map(({ Hash }) => Hash.multihash.bytes) : []
}

/** Hands `sink` the blocks of a file or a folder under the profile `unixfs-v1-2025`, and returns the root. */
export async function readUnixFs(path: string, sink: BlockSink, options: TreeOptions): Promise<CID> {
  const root = await importEntry(await topOf(path), sink, options)
  if (!root) throw secretRefusal(path)
  return root.cid
}
