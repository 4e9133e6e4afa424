/** libp2p's signed envelope: a key (1), a payload's type (2), the payload (3), and a signature (5) that also covers a domain. */
import type { PrivateKey } from '@libp2p/interface'
import { equal, varintBytes } from '../bytes.js'
import { ProtocolError } from '../errors.js'
import { parsePublicKey, signerOf } from './keys.js'
import { encodeMessage, Message } from './protobuf.js'

interface EnvelopeKind {
  domain: Uint8Array
  type: Uint8Array
}

function signedBytes({ domain, type }: EnvelopeKind, payload: Uint8Array): Uint8Array {
  return Buffer.concat([varintBytes(domain.length), domain, varintBytes(type.length), type, varintBytes(payload.length), payload])
}

export async function openEnvelope(what: string, kind: EnvelopeKind, bytes: Uint8Array): Promise<{ signer: string; payload: Uint8Array }> {
  if (bytes.length === 0) throw new ProtocolError('ERR_SIGNATURE', `${what} is missing`)
  const envelope = new Message(what, bytes)
  if (!equal(envelope.bytes(2), kind.type)) throw new ProtocolError('ERR_SIGNATURE', `${what} is an envelope for another kind of record`)
  const key = parsePublicKey(envelope.bytes(1))
  const payload = envelope.bytes(3)
  if (!(await key.verify(signedBytes(kind, payload), envelope.bytes(5))))
    throw new ProtocolError('ERR_SIGNATURE', `${what} does not verify`)
  return { signer: key.peer, payload }
}

export async function sealEnvelope(kind: EnvelopeKind, payload: Uint8Array, key: PrivateKey): Promise<Uint8Array> {
  const signer = signerOf(key)
  return encodeMessage({ 1: signer.publicKey, 2: kind.type, 3: payload, 5: await signer.sign(signedBytes(kind, payload)) })
}
