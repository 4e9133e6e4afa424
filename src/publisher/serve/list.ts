import type { CID } from 'multiformats/cid'
import { decodeAdvertisement } from '../../protocol/ipni/advertisement.js'
import { encodeChainPage } from '../../protocol/ipni/chain-list.js'
import type { Chain } from '../chain/chain.js'

/** Each advertisement of a page is read and decoded while other requests wait. */
const PAGE_LENGTH = 256
const OWN_BLOCKS = { nesting: 64 }

/** A page of the chain's list, from `from` down. It is empty when that is no advertisement of this chain. */
export function listPage(chain: Chain, from: CID | undefined): Uint8Array {
  const cids: string[] = []
  for (let cid = from; cid && cids.length < PAGE_LENGTH;) {
    const bytes = chain.advertisement(cid)
    if (!bytes) break
    cids.push(cid.toString())
    cid = decodeAdvertisement(cid, bytes, OWN_BLOCKS).previous
  }
  return Buffer.from(encodeChainPage(cids))
}
