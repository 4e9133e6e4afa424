/**
 * A page of a chain's list, which is ipnid's own addition to the protocol: `{"Advertisements": [CID, …]}`. It begins with
 * the advertisement that was asked for and goes on to older ones. Nothing in it is signed.
 */
import { ProtocolError } from '../errors.js'
import { linkText, parseLink } from '../ipld/link.js'

export const MAX_PAGE_LENGTH = 1000
export const MAX_PAGE_BYTES = 256 * 1024
/** The longest CID that a page may have, as text. */
const MAX_CID_LENGTH = 128

export function encodeChainPage(cids: string[]): string {
  return JSON.stringify({ Advertisements: cids })
}

/** The first `MAX_PAGE_LENGTH` CIDs, each written as the sync writes a link. */
export function decodeChainPage(text: string): string[] {
  try {
    const cids = (JSON.parse(text) as { Advertisements: string[] }).Advertisements.slice(0, MAX_PAGE_LENGTH)
    return cids.map((cid) => linkText(parseLink(cid.length <= MAX_CID_LENGTH ? cid : '')))
  } catch {
    throw new ProtocolError('ERR_MALFORMED', 'the answer is not a list of advertisements')
  }
}
