import { existsSync } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { generateKeyPair, privateKeyFromProtobuf, privateKeyToProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { IpnidError, messageOf } from '../errors.js'
import { createFile } from './create-file.js'

/** The key in `file`, in libp2p's protobuf form; a new Ed25519 key when there is no such file. A damaged file is never replaced. */
export async function loadOrCreateKey(file: string): Promise<PrivateKey> {
  if (!existsSync(file)) await createFile(file, privateKeyToProtobuf(await generateKeyPair('Ed25519')))
  try {
    return privateKeyFromProtobuf(await readFile(file))
  } catch (cause) {
    throw new IpnidError('ERR_IDENTITY', `cannot read a libp2p private key from ${file}: ${messageOf(cause)}`, { cause })
  }
}
