/** CIDs and multihashes as people and programs write them. */
import { bases } from 'multiformats/basics'
import { CID } from 'multiformats/cid'
import { isMultihash } from './multihash.js'
import { decodeBase32, decodeBase58 } from './fast-bases.js'

const LONGEST = 4096
/** Bases 10, 36 and 58 take quadratic time. An identity CID of 128 bytes, the most that IPFS accepts, has at most 322 digits in those. */
const LONGEST_QUADRATIC = 512
const QUADRATIC = /^[9kKzZQ]/
const CASELESS = /^[bcfhktv]/i
const WRAPPING = /^[\s"'`‘’“”<\u200b-\u200f]+|(?<![\s"'`‘’“”>,;\u200b-\u200f])[\s"'`‘’“”>,;\u200b-\u200f]+$/g
const LINKS = [/^ipfs:\/\/(?:ipfs\/)?([^/?#]+)/i, /^(?:https?:\/\/)?([a-z\d]+)\.ipfs\.[^/]+(?:$|\/(?!ipfs\/))/i, /(?:^|\/)ipfs\/([^/?#]+)/i]

/** Without the spaces, quotes and commas that come along when text is pasted. */
export function unwrapped(text: string): string {
  return text.length > LONGEST ? text : text.replaceAll(WRAPPING, '')
}

/** Whether the length of a text that was refused may be the reason. */
export function isTooLong(text: string): boolean {
  return text.length > LONGEST_QUADRATIC
}

function decodeCid(text: string): CID | undefined {
  if (text.length > LONGEST_QUADRATIC && QUADRATIC.test(text)) return undefined
  try {
    if (text.startsWith('Qm')) return CID.parse(text)
    const spelled = CASELESS.test(text) ? text.toLowerCase() : text
    const base = Object.values(bases).find(({ prefix }) => spelled.startsWith(prefix))
    return base && CID.decode(base.decoder.decode(spelled as never))
  } catch {
    return undefined
  }
}

/** A CID in any multibase or case, alone, as `ipfs://…` or in a gateway's URL. */
export function parseCid(text: string): CID | undefined {
  if (text.length > LONGEST) return undefined
  const bare = unwrapped(text)
  const candidates = [bare, ...LINKS.flatMap((link) => link.exec(bare)?.[1] ?? [])]
  return candidates.map(decodeCid).find(Boolean)
}

/** The multihash of a CID. The two usual spellings are read without building one. */
export function multihashOfCid(text: string): Uint8Array | undefined {
  if (text.length === 46 && text.startsWith('Qm')) return parseMultihash(text)
  const bytes = text.startsWith('b') && text.length <= LONGEST ? decodeBase32(text, 1) : undefined
  if (bytes?.[0] === 1) {
    const multihash = bytes.subarray(bytes[1] < 0x80 ? 2 : 3)
    if ((bytes[1] < 0x80 || bytes[2] < 0x80) && isMultihash(multihash)) return multihash
  }
  return parseCid(text)?.multihash.bytes
}

/** In base58 or hex. */
export function parseMultihash(text: string): Uint8Array | undefined {
  if (text.length > LONGEST) return undefined
  const bytes = text.length > LONGEST_QUADRATIC ? undefined : decodeBase58(text)
  if (bytes && isMultihash(bytes)) return bytes
  const hex = /^([\da-f]{2})+$/i.test(text) ? Buffer.from(text, 'hex') : undefined
  return hex && isMultihash(hex) ? hex : undefined
}
