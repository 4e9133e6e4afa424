/** JSON as Go's encoding/json reads it into a struct, which is more lenient than dag-json. */
import { checkJsonBounds, endOfString } from './bounds.js'
import { fromBase64, view } from '../bytes.js'
import { malformed, ProtocolError } from '../errors.js'
import { asString } from '../ipld/shape.js'

/** Where the object that starts the bytes ends. */
function endOfObject(bytes: Uint8Array): number {
  let depth = 0
  for (let i = 0; i < bytes.length; i++) {
    if (bytes[i] === 0x22) i = endOfString(bytes, i)
    else if (bytes[i] === 0x7b) depth++
    else if (bytes[i] === 0x7d && --depth === 0) return i + 1
  }
  return bytes.length
}

/** Whether JSON holds more values than `most`. Parsing and checking them would cost far more than this count. */
export function hasMoreValues(bytes: Uint8Array, most: number): boolean {
  let values = 0
  for (let i = 0; i < bytes.length && values <= most; i++) {
    if (bytes[i] === 0x22) i = endOfString(bytes, i)
    else if (bytes[i] === 0x2c || bytes[i] === 0x5b || bytes[i] === 0x7b) values++
  }
  return values > most
}

/** The first object. What follows it is ignored. */
export function decodeGoJson(what: string, bytes: Uint8Array, nesting: number, mostValues: number): unknown {
  try {
    const first = bytes.subarray(0, endOfObject(bytes))
    if (hasMoreValues(first, mostValues)) throw new ProtocolError('ERR_LIMIT', `${what} holds more than ${mostValues} values`)
    checkJsonBounds(first, nesting)
    return JSON.parse(view(first).toString())
  } catch (error) {
    throw malformed(`${what} is not valid JSON`, error)
  }
}

/** A key matches in any case, and the last one counts. */
export function goField(map: Record<string, unknown>, name: string): unknown {
  const wanted = name.toUpperCase()
  const key = Object.keys(map).findLast((each) => each.toUpperCase() === wanted)
  return key === undefined ? undefined : map[key]
}

/** Base64, which may be broken into lines, or a list of numbers. */
export function asGoBytes(value: unknown, name: string): Uint8Array {
  if (!Array.isArray(value)) return fromBase64(asString(value, name).replaceAll(/[\r\n]/g, ''))
  if (value.every((byte) => Number.isInteger(byte) && byte >= 0 && byte < 256)) return Uint8Array.from(value)
  throw new ProtocolError('ERR_MALFORMED', `${name} is not bytes`)
}
