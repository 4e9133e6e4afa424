/** What `ipnid find` is asked for. */
import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { stripVTControlCharacters } from 'node:util'
import { decodeText } from '../../src/config/text.js'
import { IpnidError, messageOf } from '../../src/errors.js'
import { parseCid, parseMultihash, unwrapped } from '../../src/protocol/ipld/content-id.js'
import { quoted } from '../../src/protocol/errors.js'
import { listedIn } from './lists.js'

export interface Wanted {
  /** The canonical spelling, for the output. */
  name: string
  multihash: Uint8Array
}

function wantedOf(text: string, where = ''): Wanted {
  const cid = parseCid(text)
  const bare = unwrapped(text)
  // Hex such as 1220… is also a CIDv0's bytes, but it has no multibase prefix and so is no CID.
  const multihash = cid?.multihash.bytes ?? parseMultihash(bare)
  if (multihash === undefined) {
    const hint = /^(QM|qm)\w{44}$/.test(bare) ? '; the case of a Qm… CID matters' : ''
    throw new IpnidError('ERR_USAGE', `${where}${quoted(text)} is not a CID or a multihash${hint}`)
  }
  return { name: cid?.toString() ?? (/^[\da-f]+$/i.test(bare) ? bare.toLowerCase() : bare), multihash }
}

function parseList(bytes: Buffer, source: string): Wanted[] {
  return listedIn(stripVTControlCharacters(decodeText(bytes, source)), source).map(({ text, line }) =>
    wantedOf(text, `${source}, line ${line}: `)
  )
}

async function readList(file: string): Promise<Wanted[]> {
  if (file === '-') return parseList(await buffer(process.stdin), 'standard input')
  const bytes = await readFile(file).catch((cause: unknown) => {
    throw new IpnidError('ERR_USAGE', `cannot read ${file}: ${messageOf(cause)}`, { cause })
  })
  return parseList(bytes, file)
}

export async function readWanted(items: string[], file?: string): Promise<Wanted[]> {
  const lists = await Promise.all(items.map(async (item) => (item === '-' ? readList(item) : [wantedOf(item)])))
  if (file !== undefined || (items.length === 0 && !process.stdin.isTTY)) lists.push(await readList(file ?? '-'))
  const wanted = lists.flat()
  if (wanted.length === 0) throw new IpnidError('ERR_USAGE', 'nothing to find: give a CID, or a list with --file or on standard input')
  return wanted
}
