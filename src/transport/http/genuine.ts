import { checkBlock } from '../../protocol/ipld/block.js'
import { view } from '../../protocol/bytes.js'
import { decodeChainPage } from '../../protocol/ipni/chain-list.js'
import { verifyHead } from '../../protocol/ipni/head.js'
import { parseLink } from '../../protocol/ipld/link.js'

/** Whether a body is what a publisher serves under `name`: a signed head, a page of its list, or the block of that CID. */
export async function isGenuine(name: string, body: Uint8Array): Promise<boolean> {
  try {
    if (name === 'head') await verifyHead(body)
    else if (name.startsWith('list?')) decodeChainPage(view(body).toString())
    else checkBlock(parseLink(name), body)
    return true
  } catch {
    return false
  }
}
