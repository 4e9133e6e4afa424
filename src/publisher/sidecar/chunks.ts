/** The sidecar's entry chunks are not stored: each is made again from its context's file, whether or not the sidecar runs. */
import { crc32 } from 'node:zlib'
import { CID } from 'multiformats/cid'
import { codeOf } from '../../errors.js'
import type { Block } from '../../protocol/ipld/block.js'
import { discard } from '../../util/buffer-pool.js'
import { ChunkBuilder } from '../chain/chunk-builder.js'
import { putJson, readJson, recordsUnder, type Batch, type Database } from '../chain/database.js'
import { CHUNK_ENTRIES } from '../chain/entries-writer.js'
import { readEntries } from './context-file.js'
import { repairEntries } from './damage.js'
import { CHUNKS, contextPath, CONTEXTS, type ChunkRecord, type ContextRecord } from './records.js'

/** `crc` is that of the entries, continued from `crcBefore`. */
export async function buildChunk(
  db: Database,
  { context, width, from, to, next }: ChunkRecord,
  crcBefore = 0
): Promise<Block & { crc: number }> {
  const entries = await readEntries(contextPath(db, context), width, from, to)
  const chunk = new ChunkBuilder(to - from, width)
  for (let at = 0; at + width <= entries.length; at += width) chunk.add(entries, at, at + width)
  const crc = crc32(entries, crcBefore)
  discard([entries.buffer as ArrayBuffer])
  return { ...chunk.finish(next === undefined ? undefined : CID.parse(next)), crc }
}

/** Records the chunks of a context's entries from the first unadvertised one up to `end`. Resolves to the first link and the context's new CRC. */
export async function recordChunks(
  db: Database,
  batch: Batch,
  context: ContextRecord,
  end: number
): Promise<{ entries: CID; crc: number }> {
  const { number, width, advertised } = context
  let [cid, crc]: [CID | undefined, number] = [undefined, context.crc ?? 0]
  for (let from = advertised; from < end; from += CHUNK_ENTRIES) {
    const record: ChunkRecord = { context: number, width, from, to: Math.min(from + CHUNK_ENTRIES, end), next: cid?.toString() }
    const block = await buildChunk(db, record, crc)
    discard([block.bytes.buffer as ArrayBuffer])
    cid = block.cid
    crc = block.crc
    putJson(batch, `${CHUNKS}${cid.toString()}/${number}`, record)
  }
  return { entries: cid!, crc }
}

/** Told of a context whose file did not give a chunk that the chain links to. */
export type OnDamage = (context: number, isRepaired: boolean) => void

async function wholeChunk(db: Database, cid: CID, record: ChunkRecord, onDamage: OnDamage): Promise<Uint8Array | undefined> {
  const built = await buildChunk(db, record)
  if (built.cid.equals(cid)) return built.bytes
  const context = readJson<ContextRecord>(db, CONTEXTS + record.context)
  if (!context || context.damagedAt !== undefined) return undefined
  await repairEntries(db, context)
  const rebuilt = await buildChunk(db, record)
  onDamage(record.context, rebuilt.cid.equals(cid))
  return rebuilt.cid.equals(cid) ? rebuilt.bytes : undefined
}

/** Undefined for an unknown chunk, and for one whose context has been removed or is damaged beyond repair. */
export async function providedChunk(db: Database, cid: CID, onDamage: OnDamage): Promise<Uint8Array | undefined> {
  for await (const [, record] of recordsUnder<ChunkRecord>(db, `${CHUNKS}${cid.toString()}/`)) {
    const bytes = await wholeChunk(db, cid, record, onDamage).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error
    })
    if (bytes) return bytes
  }
  return undefined
}
