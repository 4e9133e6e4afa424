/** The body of `PUT /routing/v1/providers`, as IPIP-526 records it. */
import { hash } from 'node:crypto'
import { bases } from 'multiformats/basics'
import { IpnidError } from '../../errors.js'
import { multihashOfCid } from '../../protocol/ipld/content-id.js'
import { malformed, ProtocolError, quoted } from '../../protocol/errors.js'
import { parsePublicKey } from '../../protocol/peer/keys.js'
import { normalPeerId, peerIdBytes } from '../../protocol/peer/peer-id.js'
import { asList, asMap, asString, listOf, optional } from '../../protocol/ipld/shape.js'
import { itemsOf, memberOf } from './json-spans.js'
import { LONGEST_MULTIHASH } from './provided-set.js'

const IDENTITY = 0x00
const MOST_RECORDS = 100

export interface ProvideRecord {
  provider: string
  /** Without identity multihashes, which indexers drop. */
  multihashes: Uint8Array[]
  /** Unchecked. */
  addresses: string[]
  /** Milliseconds since the epoch. */
  timestamp?: number
}

const refusal = (message: string): ProtocolError => new ProtocolError('ERR_MALFORMED', message)

function signatureBytes(text: string): Uint8Array {
  if (text.startsWith('m')) return Buffer.from(text.slice(1), 'base64')
  try {
    if (text.length > 1024) throw new Error('it is too long')
    const base = Object.values(bases).find(({ prefix }) => text.startsWith(prefix))
    if (!base) throw new Error(text ? 'its prefix is unknown' : 'it is empty')
    return base.decoder.decode(text as never)
  } catch (error) {
    throw malformed('Signature is not multibase', error)
  }
}

async function checkSignature(provider: string, payload: Buffer, signature: string): Promise<void> {
  const id = peerIdBytes(provider)
  if (id[0] !== IDENTITY)
    throw refusal(`the ID ${provider} does not hold its key, so no signature can be checked: the node needs an Ed25519 key, not RSA`)
  if (!(await parsePublicKey(id.subarray(2)).verify(hash('sha256', payload, 'buffer'), signatureBytes(signature))))
    throw new ProtocolError('ERR_SIGNATURE', `Signature is not that of ${provider} over Payload`)
}

function multihashesOf(keys: string[]): Uint8Array[] {
  const multihashes: Uint8Array[] = []
  for (const key of keys) {
    const multihash = multihashOfCid(key)
    if (!multihash) throw refusal(`${quoted(key)} in Keys is not a CID`)
    if (multihash[0] === IDENTITY) continue
    if (multihash.length > LONGEST_MULTIHASH) throw refusal(`${quoted(key)} in Keys has a multihash of over ${LONGEST_MULTIHASH} bytes`)
    multihashes.push(multihash)
  }
  return multihashes
}

async function readRecord(value: unknown, text: Buffer, admit: (provider: string) => void): Promise<ProvideRecord> {
  const record = asMap(value, 'the record')
  const schema = asString(record.Schema, 'Schema')
  if (schema !== 'bitswap') throw refusal(`Schema is ${quoted(schema)}, and only "bitswap" can be provided`)
  const protocol = optional(asString, record.Protocol, 'Protocol') ?? 'transport-bitswap'
  if (protocol !== 'transport-bitswap') throw refusal(`Protocol is ${quoted(protocol)}, and only "transport-bitswap" can be provided`)
  const payload = asMap(record.Payload, 'Payload')
  const provider = normalPeerId(asString(payload.ID, 'Payload.ID'))
  admit(provider)
  await checkSignature(provider, memberOf(text, 'Payload')!, asString(record.Signature, 'Signature'))

  const timestamp = payload.Timestamp ?? undefined
  if (timestamp !== undefined && !Number.isFinite(timestamp)) throw refusal('Payload.Timestamp is not a number')
  // Kubo can write null for an address.
  const addresses = (optional(asList, payload.Addrs, 'Payload.Addrs') ?? []).filter((address) => address !== null)
  return {
    provider,
    multihashes: multihashesOf(listOf(asString, payload.Keys, 'Payload.Keys')),
    addresses: listOf(asString, addresses, 'Payload.Addrs'),
    timestamp: timestamp as number | undefined
  }
}

/** Checks every record, and its signature. `admit` throws for a provider that may not provide. */
export async function readProvideRequest(body: Buffer, admit: (provider: string) => void): Promise<ProvideRecord[]> {
  let request: unknown
  try {
    request = JSON.parse(body.toString())
  } catch (error) {
    throw malformed('the body is not JSON', error)
  }
  const values = asList(asMap(request, 'the body').Providers, 'Providers')
  if (values.length === 0 || values.length > MOST_RECORDS)
    throw refusal(`Providers must have 1 to ${MOST_RECORDS} records, not ${values.length}`)
  const texts = itemsOf(memberOf(body, 'Providers')!)
  const records: ProvideRecord[] = []
  for (const [index, value] of values.entries()) {
    try {
      records.push(await readRecord(value, texts[index], admit))
    } catch (cause) {
      throw cause instanceof IpnidError ? new IpnidError(cause.code, `record ${index}: ${cause.message}`, { cause }) : cause
    }
  }
  return records
}
