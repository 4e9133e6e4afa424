/** Picks the CIDs and multihashes out of any text, such as a list or an access log. */
import { createReadStream } from 'node:fs'
import { createInterface } from 'node:readline'
import { pipeline } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { IDENTITY } from '../../src/compare/samples.js'
import { IpnidError, messageOf } from '../../src/errors.js'
import { view } from '../../src/protocol/bytes.js'
import { multihashOfCid, parseMultihash } from '../../src/protocol/ipld/content-id.js'

const WORD = /[a-z\d]{32,}/gi

/** Each once. Peer IDs, which look like identity multihashes, are left out. */
export async function loggedMultihashes(path: string): Promise<Uint8Array[]> {
  const found = new Map<string, Uint8Array>()
  try {
    const file = path === '-' ? process.stdin : createReadStream(path)
    const input = /\.gz$/i.test(path) ? pipeline(file, createGunzip(), () => {}) : file
    for await (const line of createInterface({ input })) {
      // Without its zero bytes, UTF-16 reads as ASCII.
      for (const [word] of line.replaceAll('\0', '').matchAll(WORD)) {
        const multihash = multihashOfCid(word) ?? parseMultihash(word)
        if (multihash && multihash[0] !== IDENTITY) found.set(view(multihash).toString('latin1'), multihash)
      }
    }
  } catch (cause) {
    throw new IpnidError('ERR_USAGE', `cannot read ${path}: ${messageOf(cause)}`, { cause })
  }
  if (found.size === 0) throw new IpnidError('ERR_USAGE', `${path === '-' ? 'standard input' : path} holds no CID or multihash`)
  return [...found.values()]
}
