import { createReadStream } from 'node:fs'
import { readlink } from 'node:fs/promises'
import { importer, type ImportCandidate, type ImporterOptions, type ImportResult, type WritableStorage } from 'ipfs-unixfs-importer'
import type { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import type { BlockSink } from './source.js'
import { childrenOf, topOf, type TreeEntry, type TreeOptions } from './tree.js'

const LEAF_BYTES = 1024 * 1024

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

async function importEntry(entry: TreeEntry, sink: BlockSink, options: TreeOptions): Promise<ImportResult> {
  if (entry.stats.isSymbolicLink()) return build(entry, sink, [{ path: 'link', link: await readlink(entry.path) }])
  if (entry.stats.isFile()) {
    const content = createReadStream(entry.path, { highWaterMark: Math.min(LEAF_BYTES, Number(entry.stats.size) + 4096) })
    return build(entry, sink, [{ content }]).finally(() => content.destroy())
  }
  // Each folder is built from its finished children: the importer then knows their sizes when it decides whether to shard.
  return build(entry, sink, [], {
    wrapWithDirectory: true,
    dagBuilder: async function* () {
      for await (const child of childrenOf(entry, options)) {
        const { cid, size } = await importEntry(child, sink, options)
        yield async () => ({ cid, size, path: child.name })
      }
    }
  })
}

/** Hands `sink` the blocks of a file or a folder under the profile `unixfs-v1-2025`, and returns the root. */
export async function readUnixFs(path: string, sink: BlockSink, options: TreeOptions): Promise<CID> {
  return (await importEntry(await topOf(path), sink, options)).cid
}
