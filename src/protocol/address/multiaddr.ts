/**
 * Multiaddrs as go-multiaddr defines them, since most of IPNI is written in Go; test/interop/multiaddr.test.ts holds the two equal.
 * @multiformats/multiaddr checks few values, writes `http-path` in other bytes and lacks `httpath`. It could be taught those only
 * through its registry, which it shares with the program that embeds us. So it is used only to hand addresses to libp2p.
 */
import { messageOf } from '../../errors.js'
import { join, varintBytes, varintSize, varintValue, view } from '../bytes.js'
import { ProtocolError, quoted } from '../errors.js'
import * as values from './multiaddr-values.js'

export const LONGEST_ADDRESS = 1024

interface Protocol {
  name: string
  code: number
  codec?: values.ValueCodec
}

/** Transports of old js-libp2p, which Go no longer parses. A publisher may name them, but an indexer must not pass them on. */
const RETIRED: Record<string, [number]> = { 'p2p-webrtc-star': [275], 'p2p-stardust': [277], 'p2p-websocket-star': [479] }

const CODES: Record<string, [number, values.ValueCodec?]> = {
  ip4: [4, values.ip4],
  tcp: [6, values.port],
  dccp: [33, values.port],
  ip6: [41, values.ip6],
  ip6zone: [42, values.name],
  ipcidr: [43, values.prefixLength],
  dns: [53, values.name],
  dns4: [54, values.name],
  dns6: [55, values.name],
  dnsaddr: [56, values.name],
  sctp: [132, values.port],
  udp: [273, values.port],
  'p2p-webrtc-direct': [276],
  'webrtc-direct': [280],
  webrtc: [281],
  'p2p-circuit': [290],
  udt: [301],
  utp: [302],
  unix: [400, values.socketPath],
  p2p: [421, values.peer],
  https: [443],
  onion: [444, values.onion(10)],
  onion3: [445, values.onion(35)],
  garlic64: [446, values.garlic64],
  garlic32: [447, values.garlic32],
  tls: [448],
  sni: [449, values.name],
  noise: [454],
  quic: [460],
  'quic-v1': [461],
  webtransport: [465],
  certhash: [466, values.certificateHash],
  ws: [477],
  wss: [478],
  http: [480],
  'http-path': [481, values.httpPath],
  memory: [777, values.memoryId],
  plaintextv2: [0x706c61],
  // The forerunner of http-path, which go-libipni adds. It stays escaped in binary.
  httpath: [0x300200, values.name],
  ...RETIRED
}

const PROTOCOLS: Protocol[] = Object.entries(CODES).map(([name, [code, codec]]) => ({ name, code, codec }))
const byCode = new Map(PROTOCOLS.map((protocol) => [protocol.code, protocol]))
const byName = new Map(PROTOCOLS.map((protocol) => [protocol.name, protocol]))

export interface Component {
  name: string
  /** As Go prints it. */
  value?: string
}

export function textOf(components: readonly Component[]): string {
  return components.map(({ name, value }) => `/${name}${value === undefined || name === 'unix' ? '' : '/'}${value ?? ''}`).join('')
}

export class Address {
  constructor(
    readonly bytes: Uint8Array,
    private readonly components: readonly Component[]
  ) {}

  /** Whether it has a transport that Go no longer parses. */
  get isRetired(): boolean {
    return this.components.some(({ name }) => name in RETIRED)
  }

  getComponents(): Component[] {
    return [...this.components]
  }

  toString(): string {
    return textOf(this.components)
  }
}

function known(protocol: Protocol | undefined, name: string): Protocol {
  if (!protocol) throw new ProtocolError('ERR_UNSUPPORTED', `the protocol ${name} is unknown`)
  return protocol
}

function encodeText(text: string): Uint8Array {
  if (!text.isWellFormed()) throw new Error('it is not valid Unicode')
  const parts = text.split('/')
  while (parts.at(-1) === '') parts.pop()
  if (parts.length > 0 && parts.shift() !== '') throw new Error('it must start with "/"')
  const encoded: Uint8Array[] = []
  for (let name = parts.shift(); name !== undefined; name = parts.shift()) {
    if (name === '') throw new Error('it has an empty part')
    const { code, codec } = known(byName.get(name === 'ipfs' ? 'p2p' : name), quoted(name))
    encoded.push(varintBytes(code))
    if (!codec) continue
    if (!parts[0] && name !== 'unix') throw new Error(`${name} has no value`)
    // A socket's path takes the rest of the address.
    const value = withName(name, () => codec.parse(name === 'unix' ? `/${parts.splice(0).join('/')}` : (parts.shift() ?? '')))
    encoded.push(...(codec.size ? [] : [varintBytes(value.length)]), value)
  }
  return join(encoded)
}

/** Says whose value was wrong. */
function withName<T>(name: string, convert: () => T): T {
  try {
    return convert()
  } catch (error) {
    throw restated(`the value of ${name} is wrong`, error)
  }
}

function restated(what: string, cause: unknown): ProtocolError {
  return new ProtocolError(cause instanceof ProtocolError ? cause.code : 'ERR_MALFORMED', `${what}: ${messageOf(cause)}`, { cause })
}

function decodeBytes(bytes: Uint8Array): Component[] {
  let offset = 0
  function varint(): number {
    const size = varintSize(bytes, offset)
    if (size === 0) throw new Error('a number is cut or padded')
    offset += size
    return varintValue(bytes, offset - size, size)
  }

  const components: Component[] = []
  while (offset < bytes.length) {
    const code = varint()
    const { name, codec } = known(byCode.get(code), `with the code ${code}`)
    const size = codec ? (codec.size ?? varint()) : 0
    if (codec && (size === 0 || offset + size > bytes.length)) throw new Error(`the value of ${name} is empty or cut`)
    const value = bytes.subarray(offset, (offset += size))
    const isAfterPath = components.at(-1)?.name === 'unix'
    components.push(codec ? { name, value: withName(name, () => codec.print(value)) } : { name })
    if (isAfterPath) throw new Error("it goes on after a socket's path")
  }
  if (components.length === 0) throw new Error('it is empty')
  return components
}

/** Refuses with `ERR_UNSUPPORTED` an address that may be sound but cannot be read here, such as one with an unknown protocol. */
export function parseMultiaddr(address: string | Uint8Array): Address {
  try {
    if (address.length > LONGEST_ADDRESS) throw new ProtocolError('ERR_UNSUPPORTED', `it is longer than ${LONGEST_ADDRESS} bytes`)
    const bytes = typeof address === 'string' ? encodeText(address) : address
    return new Address(bytes, decodeBytes(bytes))
  } catch (error) {
    const shown = typeof address === 'string' ? address : `0x${view(address).toString('hex', 0, 80)}`
    throw restated(`${quoted(shown)} is not a multiaddr`, error)
  }
}
