/**
 * A seal is 28 bits of the CRC-32 of a row's key and value, in front of the value. LevelDB compares no checksum when it
 * reads a table, and gives what it has read a sound one when it compacts; a seal goes with its row through both.
 *
 *   | a character from U+0080 to U+00FF | three of ASCII | the value |      seven bits each, five bytes of UTF-8
 *
 * No text value of formats 1 and 2 starts with such a character.
 */
import { crc32 } from 'node:zlib'
import { Corruption } from './leveldb/table.js'

/** Present once every row has a seal. Until then a row without one is taken as it is. */
export const ALL_SEALED = '!sealed'
/** This row has no seal, so that an older ipnid can read it and name the version that it refuses. */
export const VERSION_KEY = '!version'
/** These rows are binary, so their first byte does not tell whether they have a seal. */
export const LOG_PREFIX = '!log '

const SEAL_CHARACTERS = 4
const SEAL_BYTES = 5

export class BrokenSeal extends Corruption {
  constructor(readonly key: string) {
    super(`the row ${JSON.stringify(key.slice(0, 80))} has a wrong checksum`)
  }
}

function sealOf(key: string, value: string | Uint8Array): string {
  const sum = crc32(value, crc32(key))
  return String.fromCharCode(0x80 | (sum & 0x7f), (sum >>> 7) & 0x7f, (sum >>> 14) & 0x7f, (sum >>> 21) & 0x7f)
}

export function sealText(key: string, value: string): string {
  return key === VERSION_KEY ? value : sealOf(key, value) + value
}

export function sealBytes(key: string, value: Uint8Array): Buffer {
  return Buffer.concat([Buffer.from(sealOf(key, value)), value])
}

/** The value without its seal. Throws a `BrokenSeal`. */
export function unsealText(key: string, stored: string, allSealed: boolean): string {
  const value = stored.slice(SEAL_CHARACTERS)
  if (stored.startsWith(sealOf(key, value))) return value
  if (key === VERSION_KEY || (!allSealed && !(stored.charCodeAt(0) >= 0x80))) return stored
  throw new BrokenSeal(key)
}

/** The value without its seal: `stored` itself if it rightly has none, and nothing if the seal is broken. */
export function unsealBytes(key: string, stored: Buffer, allSealed: boolean): Buffer | undefined {
  const value = stored.subarray(SEAL_BYTES)
  if (stored.toString('utf8', 0, SEAL_BYTES) === sealOf(key, value)) return value
  return key === VERSION_KEY || (!allSealed && (key.startsWith(LOG_PREFIX) || !(stored[0] >= 0x80))) ? stored : undefined
}
