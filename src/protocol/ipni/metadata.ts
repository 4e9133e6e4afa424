/** Metadata is a sequence of protocols, each a varint code and then whatever that protocol defines. */
import { checkCborBounds } from './bounds.js'
import { join, NO_BYTES, varintBytes, varintSize, varintValue } from '../bytes.js'

export const BITSWAP = 0x0900
export const GRAPHSYNC = 0x0910
export const GATEWAY_HTTP = 0x0920
export const PIECE_HTTP = 0x0930

const NAMES: Record<number, string | undefined> = {
  [BITSWAP]: 'transport-bitswap',
  [GRAPHSYNC]: 'transport-graphsync-filecoinv1',
  [GATEWAY_HTTP]: 'transport-ipfs-gateway-http',
  [PIECE_HTTP]: 'transport-filecoin-piece-http'
}

const NESTING = 8

interface MetadataProtocol {
  code: number
  name?: string
  /** Graphsync's dag-cbor value; for other codes, the bytes that follow their length. */
  payload: Uint8Array
}

/** Where the payload starts and ends in what follows a code. One that cannot be told from the next protocol takes all the rest. */
function payloadBounds(code: number, rest: Uint8Array): [number, number] {
  if (code === BITSWAP) return [0, 0]
  // Go writes a length of zero after these, which the specification does not ask for.
  if (code === GATEWAY_HTTP || code === PIECE_HTTP) return rest[0] === 0 ? [1, 1] : [0, 0]
  if (code === GRAPHSYNC) {
    try {
      return [0, checkCborBounds(rest, NESTING)]
    } catch {
      return [0, rest.length]
    }
  }
  const size = varintSize(rest, 0)
  const end = size + varintValue(rest, 0, size)
  return size > 0 && end <= rest.length ? [size, end] : [0, rest.length]
}

/** Never throws: it gives the protocols as far as they can be read. */
export function decodeMetadata(bytes: Uint8Array): MetadataProtocol[] {
  const protocols: MetadataProtocol[] = []
  for (let size = varintSize(bytes, 0); size > 0; size = varintSize(bytes, 0)) {
    const code = varintValue(bytes, 0, size)
    const name = NAMES[code]
    const [start, end] = payloadBounds(code, bytes.subarray(size))
    protocols.push({ code, ...(name ? { name } : {}), payload: bytes.subarray(size + start, size + end) })
    bytes = bytes.subarray(size + end)
  }
  return protocols
}

/** The names of those that have one: sorted, each once. */
export function knownProtocols(metadata: Uint8Array): string[] {
  return [...new Set(decodeMetadata(metadata).flatMap(({ name }) => name ?? []))].sort()
}

/** For people: each protocol's name, or else its code in hex. */
export function protocolNames(metadata: Uint8Array): string[] {
  return decodeMetadata(metadata).map(({ code, name }) => name ?? `0x${code.toString(16)}`)
}

/** As Go writes it: in the order of the codes. */
export function encodeMetadata(protocols: readonly { code: number; payload?: Uint8Array }[]): Uint8Array {
  return join(
    protocols
      .toSorted((a, b) => a.code - b.code)
      .flatMap(({ code, payload = NO_BYTES }) => [
        varintBytes(code),
        code === BITSWAP || code === GRAPHSYNC ? NO_BYTES : varintBytes(payload.length),
        payload
      ])
  )
}
