import { crc32 } from 'node:zlib'
import type { ProviderRecord } from '../../find/types.js'
import { Slices } from '../../util/slices.js'
import { integerOf } from '../parameters.js'
import { HttpError } from '../reply.js'

/**
 * A cursor is the number of records given so far and a checksum of the last one. When records have come or gone
 * since, the checksum finds the place again.
 */
const CURSOR = /^([1-9]\d{0,14})-([\da-f]{1,8})$/

function checksum({ provider, contextId, metadata }: ProviderRecord): string {
  return crc32(metadata, crc32(contextId, crc32(provider))).toString(16)
}

async function placeOf(records: readonly ProviderRecord[], cursor: string): Promise<number> {
  const [, count, last] = CURSOR.exec(cursor) ?? []
  if (last === undefined) throw new HttpError(400, 'cursor must be one that an earlier answer gave')
  const given = Number(count)
  if (given <= records.length && checksum(records[given - 1]) === last) return given
  const slices = new Slices()
  for (const [index, record] of records.entries()) {
    if (checksum(record) === last) return index + 1
    if (slices.isOver) await slices.next()
  }
  return given - 1
}

/** The records that `limit` and `cursor` ask for, and the cursor of the rest. */
export async function pageOf(
  records: readonly ProviderRecord[],
  query: URLSearchParams
): Promise<{ records: readonly ProviderRecord[]; cursor?: string }> {
  const cursor = query.get('cursor')
  const start = cursor ? await placeOf(records, cursor) : 0
  const end = start + (integerOf(query, 'limit', 1) ?? Infinity)
  return { records: records.slice(start, end), cursor: end < records.length ? `${end}-${checksum(records[end - 1])}` : undefined }
}
