/** The sidecar's entry chunks are not stored: each is made again from its context's file, whether or not the sidecar runs. */
import { CID } from 'multiformats/cid'
import { codeOf, IpnidError } from '../../errors.js'
import type { Block } from '../../protocol/block.js'
import { discard } from '../../util/buffer-pool.js'
import { ChunkBuilder } from '../chunk-builder.js'
import { putJson, recordsUnder, type Batch, type Database } from '../database.js'
import { CHUNK_ENTRIES } from '../entries-writer.js'
import { readEntries } from './context-file.js'
import { CHUNKS, contextPath, type ChunkRecord, type ContextRecord } from './records.js'

async function build(db: Database, { context, width, from, to, next }: ChunkRecord): Promise<Block> {
  const entries = await readEntries(contextPath(db, context), width, from, to)
  const chunk = new ChunkBuilder(to - from, width)
  for (let at = 0; at < entries.length; at += width) chunk.add(entries, at, at + width)
  discard([entries.buffer as ArrayBuffer])
  return chunk.finish(next === undefined ? undefined : CID.parse(next))
}

/** Records the chunks of a context's entries from the first unadvertised one up to `end`, and resolves to the first link. */
export async function recordChunks(db: Database, batch: Batch, { number, width, advertised }: ContextRecord, end: number): Promise<CID> {
  let cid: CID | undefined
  for (let from = advertised; from < end; from += CHUNK_ENTRIES) {
    const record: ChunkRecord = { context: number, width, from, to: Math.min(from + CHUNK_ENTRIES, end), next: cid?.toString() }
    const block = await build(db, record)
    discard([block.bytes.buffer as ArrayBuffer])
    cid = block.cid
    putJson(batch, `${CHUNKS}${cid.toString()}/${number}`, record)
  }
  return cid!
}

/** Undefined for an unknown chunk, and for one whose context has been removed. */
export async function providedChunk(db: Database, cid: CID): Promise<Uint8Array | undefined> {
  for await (const [, record] of recordsUnder<ChunkRecord>(db, `${CHUNKS}${cid.toString()}/`)) {
    const block = await build(db, record).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error
    })
    if (!block) continue
    if (!block.cid.equals(cid)) throw new IpnidError('ERR_PUBLISHER_STORE', `${contextPath(db, record.context)} is damaged`)
    return block.bytes
  }
  return undefined
}
