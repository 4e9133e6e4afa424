/** Reads the parts of a request, and refuses with 400. */
import type { CID } from 'multiformats/cid'
import { quoted } from '../protocol/errors.js'
import { normalPeerId } from '../protocol/peer/peer-id.js'
import { isTooLong, parseCid } from '../protocol/ipld/content-id.js'
import { HttpError, type Call } from './reply.js'

export function peerOf(call: Call): string {
  return normalPeerId(call.parameter.trim())
}

/** Why `text` was refused as a CID or a multihash. */
export function unreadable(text: string, kind: string): string {
  return `${quoted(text)} is not ${kind}${isTooLong(text) ? `: ${text.length} characters are too many` : ''}`
}

export function cidOf(text: string): CID {
  const cid = parseCid(text)
  if (cid === undefined) throw new HttpError(400, unreadable(text, 'a CID'))
  return cid
}

/** A switch, in the spellings that Go's `ParseBool` takes. */
export function flagOf(query: URLSearchParams, name: string): boolean {
  const text = query.get(name) || 'false'
  if (!/^(true|t|1|false|f|0)$/i.test(text)) throw new HttpError(400, `${name} must be true or false`)
  return /^[t1]/i.test(text)
}

export function integerOf(query: URLSearchParams, name: string, least: number): number | undefined {
  const text = query.get(name)
  if (!text) return undefined
  if (!/^-?\d{1,15}$/.test(text) || Number(text) < least) throw new HttpError(400, `${name} must be a whole number, ${least} or more`)
  return Number(text)
}
