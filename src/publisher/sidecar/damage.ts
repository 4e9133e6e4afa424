/**
 * A context's advertised entries have a CRC-32 in its record. One flipped bit is found from it and set right, so the chunks
 * are again those that the chain links to. What is damaged beyond that is advertised anew: see `ProvidedSet.retire`.
 */
import { open } from 'node:fs/promises'
import { crc32 } from 'node:zlib'
import type { Logger } from '../../log.js'
import { discard } from '../../util/buffer-pool.js'
import type { Database } from '../chain/database.js'
import { entryOffset, readEntries } from './context-file.js'
import { contextPath, type ContextRecord } from './records.js'

const POLYNOMIAL = 0xedb88320 | 0

/** The index of the one bit, of `bits`, whose flip changes a CRC-32 by `difference`; or -1. A CRC is linear, so the data does not matter. */
export function flippedBit(difference: number, bits: number): number {
  for (let bit = bits - 1, effect = POLYNOMIAL; bit >= 0; bit--, effect = (effect >>> 1) ^ (POLYNOMIAL & -(effect & 1)))
    if (effect === (difference | 0)) return bit
  return -1
}

/** Checks the advertised entries in a context's file, and repairs a flipped bit. */
export async function repairEntries(
  db: Database,
  { number, width, advertised, crc }: ContextRecord
): Promise<'whole' | 'repaired' | 'damaged'> {
  if (advertised === 0) return 'whole'
  const path = contextPath(db, number)
  const entries = await readEntries(path, width, 0, advertised)
  try {
    if (crc === undefined || entries.length < advertised * width) return 'damaged'
    const difference = crc32(entries) ^ crc
    if (difference === 0) return 'whole'
    const bit = flippedBit(difference, entries.length * 8)
    if (bit < 0) return 'damaged'
    const file = await open(path, 'r+')
    await file
      .write(Uint8Array.of(entries[bit >> 3] ^ (1 << (bit & 7))), 0, 1, entryOffset(0, width) + (bit >> 3))
      .then(() => file.datasync())
      .finally(() => file.close())
    return 'repaired'
  } finally {
    discard([entries.buffer as ArrayBuffer])
  }
}

export function reportDamage(db: Database, logger: Logger, context: number, isRepaired: boolean): void {
  const outcome = isRepaired
    ? 'had a flipped bit, which is repaired'
    : 'is damaged; the sidecar advertises what is left anew, and the rest when it is next provided'
  logger.warn({ file: contextPath(db, context) }, `a file of provided CIDs ${outcome}`)
}
