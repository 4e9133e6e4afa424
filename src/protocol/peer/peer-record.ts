import { decodeAddresses } from '../address/addresses.js'
import { equal } from '../bytes.js'
import { openEnvelope } from './envelope.js'
import { ProtocolError } from '../errors.js'
import { peerIdBytes } from './peer-id.js'
import { Message } from './protobuf.js'

const PEER_RECORD = { domain: Buffer.from('libp2p-peer-record'), type: Uint8Array.of(0x03, 0x01) }
const MOST_FIELDS = 4096

/** A libp2p peer record, which must be signed by the peer that it describes. An address of unknown protocols is skipped. */
export async function verifyPeerRecord(bytes: Uint8Array): Promise<{ peer: string; addresses: string[]; sequence: bigint }> {
  const { signer, payload } = await openEnvelope("the peer record's signature", PEER_RECORD, bytes)
  const record = new Message('the peer record', payload, MOST_FIELDS)
  if (!equal(record.bytes(1), peerIdBytes(signer)))
    throw new ProtocolError('ERR_SIGNATURE', `the peer record is not that of its signer, ${signer}`)
  const addresses = record.repeated(3).map((info) => new Message('an address of the peer record', info).bytes(1))
  return { peer: signer, addresses: decodeAddresses(addresses).map(String), sequence: record.integer(2) }
}
