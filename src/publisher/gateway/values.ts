/**
 * dag-cbor and dag-json blocks as values whose maps are `Map`s. Go's clients expect a CAR to follow links in the order of the
 * block's bytes, and the codecs' own decoders lose that order: an object lists keys such as "2" and "10" first, by number.
 */
import * as dagCbor from '@ipld/dag-cbor'
import * as dagJson from '@ipld/dag-json'
import { decode as decodeCbor } from 'cborg'
import { decode as decodeJson } from 'cborg/json'
import { CID } from 'multiformats/cid'
import type { Block } from '../../protocol/ipld/block.js'

function onlyValue(value: unknown, key: string): unknown {
  return value instanceof Map && value.size === 1 ? value.get(key) : undefined
}

/** Turns dag-json's spellings of links and bytes into values. */
function revive(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(revive)
  if (!(value instanceof Map)) return value
  const slash = onlyValue(value, '/')
  if (typeof slash === 'string') return CID.parse(slash)
  const bytes = onlyValue(slash, 'bytes')
  if (typeof bytes === 'string') return Buffer.from(bytes, 'base64')
  return new Map([...value].map(([key, field]) => [key, revive(field)]))
}

/** Nothing for a block in any other codec. Encodings that are not canonical are read, as the CID is of the bytes. */
export function valueOf({ cid, bytes }: Block): unknown {
  if (cid.code === dagCbor.code) return decodeCbor(bytes, { useMaps: true, tags: dagCbor.decodeOptions.tags })
  if (cid.code === dagJson.code) return revive(decodeJson(bytes, { useMaps: true }))
  return undefined
}

/** What one name of a path selects in a map or a list, if anything. */
export function fieldOf(value: unknown, name: string): unknown {
  if (value instanceof Map) return value.get(name)
  return Array.isArray(value) && /^(0|[1-9]\d*)$/.test(name) ? value[Number(name)] : undefined
}

export function linksIn(value: unknown): CID[] {
  if (value instanceof Map || Array.isArray(value)) return [...value.values()].flatMap(linksIn)
  const link = CID.asCID(value)
  return link ? [link] : []
}
