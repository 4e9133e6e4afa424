/** Reads what is typed after a command. */
import type { CID } from 'multiformats/cid'
import { refuseUrl } from '../src/config/local-path.js'
import { IpnidError } from '../src/errors.js'
import { parseCid } from '../src/protocol/ipld/content-id.js'
import { normalPeerId } from '../src/protocol/peer/peer-id.js'

export function peerArgument(text: string): string {
  return normalPeerId(text.trim())
}

export function cidArgument(text: string): CID {
  const cid = parseCid(text)
  if (!cid) throw new IpnidError('ERR_USAGE', `${JSON.stringify(text)} is not a CID`)
  return cid
}

export function pathArgument(text: string): string {
  return refuseUrl(text, 'the file or folder')
}
