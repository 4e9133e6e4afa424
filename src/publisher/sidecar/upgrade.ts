/** Gives the contexts that were written without checks their CRC and their stamps' parity. */
import { crc32 } from 'node:zlib'
import { commit, putJson, recordsUnder, type Database } from '../chain/database.js'
import { buildChunk } from './chunks.js'
import { ContextFile, readEntries } from './context-file.js'
import { CHUNKS, contextPath, CONTEXTS, type ChunkRecord, type ContextRecord } from './records.js'

/** The CIDs of its chunks vouch for a context's entries. One that they do not vouch for gets no CRC, and so counts as damaged. */
export async function addChecks(db: Database, records: ContextRecord[], now: () => number): Promise<void> {
  const unchecked = new Map(
    records.filter(({ hasChecks, successors }) => !hasChecks && !successors).map((record) => [record.number, record])
  )
  if (unchecked.size === 0) return
  for (const { number, width } of unchecked.values()) {
    const file = new ContextFile(contextPath(db, number), width, now)
    try {
      file.addParity()
      await file.sync()
    } finally {
      file.close()
    }
  }
  const damaged = new Set<number>()
  for await (const [name, chunk] of recordsUnder<ChunkRecord>(db, CHUNKS)) {
    if (unchecked.has(chunk.context) && !name.startsWith(`${(await buildChunk(db, chunk)).cid.toString()}/`)) damaged.add(chunk.context)
  }
  for (const record of unchecked.values()) {
    const { number, width, advertised } = record
    record.hasChecks = true
    if (!damaged.has(number)) record.crc = crc32(await readEntries(contextPath(db, number), width, 0, advertised))
    await commit(db, (batch) => putJson(batch, CONTEXTS + number, record))
  }
}
