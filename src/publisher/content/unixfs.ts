/** The UnixFS blocks of one file or link. */
import { closeSync, constants, fstatSync, openSync, read, readFileSync, readlinkSync, realpathSync } from 'node:fs'
import { promisify } from 'node:util'
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import type { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import { IpnidError } from '../../errors.js'
import { cidOf, isCidV0, type Profile, wrapLeaf } from './profiles.js'
import { LARGEST_SECRET, type Secrets } from './secrets.js'
import type { BlockSink } from './source.js'
import { type FileEntry, stampOf } from './tree.js'

const READ_BYTES = 1024 * 1024
const readFrom = promisify(read)

export interface Imported {
  cid: CID
  /** Of all its blocks: what a link to it gives as `Tsize`. */
  size: number
}

async function* contentOf(descriptor: number): AsyncGenerator<Uint8Array> {
  for (;;) {
    const { buffer, bytesRead } = await readFrom(descriptor, Buffer.allocUnsafeSlow(READ_BYTES), 0, READ_BYTES, null)
    if (bytesRead === 0) return
    yield buffer.subarray(0, bytesRead)
  }
}

/** How many of the file's bytes a block holds; undefined for a node that links to others. */
function leafLength(cid: CID, block: Uint8Array): number | undefined {
  if (cid.code === raw.code) return block.length
  const { Data, Links } = dagPb.decode(block)
  return Links.length === 0 ? (UnixFS.unmarshal(Data!).data?.length ?? 0) : undefined
}

/** Leaves are the file's own bytes, in order, so only their place is kept. */
async function importContent(
  file: string,
  content: Buffer | AsyncIterable<Uint8Array>,
  sink: BlockSink,
  profile: Profile
): Promise<Imported> {
  const isWrapped = isCidV0(profile)
  let offset = 0
  const put = async (cid: CID, block: unknown): Promise<CID> => {
    const bytes = block as Uint8Array
    const length = leafLength(cid, bytes)
    await sink.block(cid, length === undefined ? { bytes } : { file, offset, length, isWrapped })
    offset += length ?? 0
    sink.advance(length ?? 0)
    return cid
  }
  // For a small file, the importer takes many times as long as the hashing.
  if (Buffer.isBuffer(content) && content.length <= LARGEST_SECRET) {
    const leaf = isWrapped ? wrapLeaf(content) : content
    return { cid: await put(cidOf(leaf, profile, isWrapped ? dagPb.code : raw.code), leaf), size: leaf.length }
  }
  const { importFile } = await import('ipfs-unixfs-importer')
  const { cid, size } = await importFile({ content }, { put }, { profile, blockWriteConcurrency: 1 })
  return { cid, size: Number(size) }
}

/** Undefined for a key or a token. A small file is read once, so that what is published is what was checked. */
export async function importFile(entry: FileEntry, sink: BlockSink, profile: Profile, secrets: Secrets): Promise<Imported | undefined> {
  const { path, relative, stamp } = entry
  // Without O_NONBLOCK, a pipe in the file's place would hold the process for ever.
  const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK)
  try {
    const stats = fstatSync(descriptor, { bigint: true })
    // Since it was listed, a link to somewhere outside the folder may have taken its place.
    if (!stats.isFile() || (relative !== '' && stampOf(stats) !== stamp && realpathSync(path) !== path))
      throw new IpnidError('ERR_BAD_SOURCE', `${path} was replaced while its folder was read`)
    const bytes = stats.size <= LARGEST_SECRET ? readFileSync(descriptor) : undefined
    return secrets.inFile(stats, bytes) ? undefined : await importContent(relative, bytes ?? contentOf(descriptor), sink, profile)
  } finally {
    closeSync(descriptor)
  }
}

/** The importer takes a target only as text, and a target is any bytes. */
export async function importLink({ path }: FileEntry, sink: BlockSink, profile: Profile): Promise<Imported> {
  const bytes = dagPb.encode({ Data: new UnixFS({ type: 'symlink', data: readlinkSync(path, 'buffer') }).marshal(), Links: [] })
  const cid = cidOf(bytes, profile)
  await sink.block(cid, { bytes })
  return { cid, size: bytes.length }
}

/** What a file's node links to, and how many of the file's bytes each holds. The node of a folder or a link has none. */
export function partsOfFile(node: Uint8Array): { cid: CID; length: number }[] {
  const { Data, Links } = dagPb.decode(node)
  const unixfs = Data && UnixFS.unmarshal(Data)
  return unixfs?.type === 'file' ? Links.map(({ Hash }, index) => ({ cid: Hash, length: Number(unixfs.blockSizes[index]) })) : []
}
