/** Checks what a caller gives to the embedded index, and refuses with `ERR_MALFORMED`. Bytes become base64, as the catalog has them. */
import { IpnidError } from '../errors.js'
import { MAX_CONTEXT_ID, MAX_METADATA } from '../protocol/ipni/advertisement.js'
import { base64, view } from '../protocol/bytes.js'
import { isMultihash } from '../protocol/ipld/multihash.js'
import { normalPeerId } from '../protocol/peer/peer-id.js'
import type { Context } from './index.js'

function checkedBytes(name: string, bytes: Uint8Array, least: number, most: number): string {
  if (bytes instanceof Uint8Array && bytes.length >= least && bytes.length <= most) return base64(bytes)
  throw new IpnidError('ERR_MALFORMED', `${name} must be a Uint8Array of ${least} to ${most} bytes`)
}

export function checkedMultihash(bytes: Uint8Array): Uint8Array {
  if (bytes instanceof Uint8Array && isMultihash(bytes)) return bytes
  throw new IpnidError(
    'ERR_MALFORMED',
    `${bytes instanceof Uint8Array ? `0x${view(bytes).toString('hex', 0, 40)}` : String(bytes)} is not a multihash`
  )
}

export function checkedContext({ provider, contextId }: Context): Record<keyof Context, string> {
  return { provider: normalPeerId(provider), contextId: checkedBytes('contextId', contextId, 0, MAX_CONTEXT_ID) }
}

export function checkedMetadata(metadata: Uint8Array): string {
  return checkedBytes('metadata', metadata, 1, MAX_METADATA)
}
