import { crc32 } from 'node:zlib'
import type { ProviderRecord } from '../../find/types.js'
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

function placeOf(records: readonly ProviderRecord[], cursor: string): number {
  const [, count, last] = CURSOR.exec(cursor) ?? []
  if (last === undefined) throw new HttpError(400, 'cursor must be one that an earlier answer gave')
  const given = Number(count)
  if (given <= records.length && checksum(records[given - 1]) === last) return given
  const moved = records.findIndex((record) => checksum(record) === last)
  return moved < 0 ? given - 1 : moved + 1
}

/** The records that `limit` and `cursor` ask for, and the cursor of the rest. */
export function pageOf(
  records: readonly ProviderRecord[],
  query: URLSearchParams
): { records: readonly ProviderRecord[]; cursor?: string } {
  const cursor = query.get('cursor')
  const start = cursor ? placeOf(records, cursor) : 0
  const end = start + (integerOf(query, 'limit', 1) ?? Infinity)
  return { records: records.slice(start, end), cursor: end < records.length ? `${end}-${checksum(records[end - 1])}` : undefined }
}
