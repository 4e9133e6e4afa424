import type { PrivateKey } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'
import { encodeBlock } from '../ipld/block.js'
import { decodeJson } from '../ipld/codecs.js'
import { ProtocolError } from '../errors.js'
import { parsePublicKey, signerOf } from '../peer/keys.js'
import { asBytes, asLink, asMap, asString, optional } from '../ipld/shape.js'

const NESTING = 8

function signedBytes(cid: CID, topic = ''): Uint8Array {
  return Buffer.concat([cid.bytes, Buffer.from(topic)])
}

/** The caller must see that the signer is the publisher. */
export async function verifyHead(bytes: Uint8Array): Promise<{ cid: CID; topic?: string; signer: string }> {
  const fields = asMap(decodeJson('the signed head', bytes, NESTING), 'the signed head')
  const cid = asLink(fields.head, "the signed head's head")
  const topic = optional(asString, fields.topic, "the signed head's topic")
  const key = parsePublicKey(asBytes(fields.pubkey, "the signed head's pubkey"))
  if (!(await key.verify(signedBytes(cid, topic), asBytes(fields.sig, "the signed head's sig")))) {
    throw new ProtocolError('ERR_SIGNATURE', "the head's signature does not verify")
  }
  return { cid, ...(topic ? { topic } : {}), signer: key.peer }
}

export async function signHead(cid: CID, key: PrivateKey, topic?: string): Promise<Uint8Array> {
  const signer = signerOf(key)
  return encodeBlock({ head: cid, ...(topic ? { topic } : {}), pubkey: signer.publicKey, sig: await signer.sign(signedBytes(cid, topic)) })
    .bytes
}
