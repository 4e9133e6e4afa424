import * as dagCbor from '@ipld/dag-cbor'
import { checkCborBounds, checkDepth, checkJsonBounds } from '../ipni/bounds.js'
import { fromBase64, view } from '../bytes.js'
import { malformed } from '../errors.js'
import { parseLink } from './link.js'

function onlyValue(map: object, key: string): unknown {
  return Object.hasOwn(map, key) && Object.keys(map).length === 1 ? (map as Record<string, unknown>)[key] : undefined
}

/** Turns dag-json's spellings of links and bytes into values, in place. */
function revive(value: unknown, depth: number, nesting: number): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) {
    checkDepth(depth, nesting)
    for (let i = 0; i < value.length; i++) value[i] = revive(value[i], depth + 1, nesting)
    return value
  }
  const slash = onlyValue(value, '/')
  if (typeof slash === 'string') return parseLink(slash)
  const bytes = typeof slash === 'object' && slash !== null ? onlyValue(slash, 'bytes') : undefined
  if (typeof bytes === 'string') return fromBase64(bytes)
  checkDepth(depth, nesting)
  const map = value as Record<string, unknown>
  for (const key of Object.keys(map)) map[key] = revive(map[key], depth + 1, nesting)
  return map
}

/** Decodes dag-json with `JSON.parse`, which is several times faster than @ipld/dag-json's. No field of IPNI holds a large integer. */
export function decodeJson(what: string, bytes: Uint8Array, nesting: number): unknown {
  try {
    checkJsonBounds(bytes, nesting)
    return revive(JSON.parse(view(bytes).toString()), 1, nesting)
  } catch (error) {
    throw malformed(`${what} is not valid dag-json`, error)
  }
}

export function decodeCbor(what: string, bytes: Uint8Array, nesting: number): unknown {
  try {
    checkCborBounds(bytes, nesting)
    return dagCbor.decode(bytes)
  } catch (error) {
    throw malformed(`${what} is not valid dag-cbor`, error)
  }
}
