import { hash } from 'node:crypto'
import type { PrivateKey } from '@libp2p/interface'
import { messageOf } from '../../errors.js'
import { usableAddresses } from '../address/addresses.js'
import { type Advertisement, type ExtendedProvider, MAX_METADATA } from './advertisement.js'
import { equal, NO_BYTES, varintBytes } from '../bytes.js'
import { openEnvelope, sealEnvelope } from '../peer/envelope.js'
import { ProtocolError, quoted } from '../errors.js'
import { normalPeerId, parsePeerId } from '../peer/peer-id.js'

const domain = Buffer.from('indexer')
const ADVERTISEMENT = { domain, type: Buffer.from('/indexer/ingest/adSignature') }
const EXTENDED_PROVIDER = { domain, type: Buffer.from('/indexer/ingest/extendedProviderSignature') }

const SHA2_256 = Uint8Array.of(0x12, 32)
const FALSE = Uint8Array.of(0)
const TRUE = Uint8Array.of(1)

type UnsignedProvider = Omit<ExtendedProvider, 'signature'>

export interface UnsignedAdvertisement extends Omit<Advertisement, 'signature' | 'extended'> {
  extended?: { override: boolean; providers: UnsignedProvider[] }
}

export interface VerifiedAdvertisement {
  signer: string
  /** In base58, like every ID here. */
  provider: string
  /** The entries that verify, each with its usable addresses. Absent when the advertisement changes no set. */
  extended?: { override: boolean; providers: UnsignedProvider[] }
  /** Why entries, or the whole set, were left out. */
  dropped: string[]
}

function signedFields(ad: UnsignedAdvertisement, ...rest: Uint8Array[]): Uint8Array {
  return Buffer.concat([ad.previous?.bytes ?? NO_BYTES, ad.entries.bytes, Buffer.from(ad.provider), ...rest])
}

/** What an advertisement's signature covers. The protocol leaves the ContextID out. */
function advertisementFields(ad: UnsignedAdvertisement): Uint8Array {
  return signedFields(ad, Buffer.from(ad.addresses.join('')), ad.metadata, ad.isRm ? TRUE : FALSE)
}

function entryFields(ad: UnsignedAdvertisement, entry: UnsignedProvider): Uint8Array {
  return signedFields(
    ad,
    ad.contextId,
    Buffer.from(entry.id + entry.addresses.join('')),
    entry.metadata,
    ad.extended?.override ? TRUE : FALSE
  )
}

function hashed(fields: Uint8Array): Uint8Array {
  return Buffer.concat([SHA2_256, hash('sha256', fields, 'buffer')])
}

/** The first publishers put a multihash's header before the fields, and forgot to hash them. */
function unhashed(fields: Uint8Array): Uint8Array {
  return Buffer.concat([SHA2_256.subarray(0, 1), varintBytes(fields.length), fields])
}

async function verifyEntry(ad: Advertisement, entry: ExtendedProvider, main: VerifiedAdvertisement): Promise<UnsignedProvider> {
  const id = normalPeerId(entry.id)
  if (entry.metadata.length > MAX_METADATA) throw new ProtocolError('ERR_MALFORMED', `its Metadata has more than ${MAX_METADATA} bytes`)
  const { signer, payload } = await openEnvelope('its signature', EXTENDED_PROVIDER, entry.signature)
  if (!equal(payload, hashed(entryFields(ad, entry)))) throw new ProtocolError('ERR_SIGNATURE', 'its signature is for other content')
  if (signer !== id && !(id === main.provider && signer === main.signer))
    throw new ProtocolError('ERR_SIGNATURE', `it is signed by ${signer}`)
  return { id, addresses: usableAddresses(entry.addresses), metadata: entry.metadata }
}

function faultOfSet(
  ad: Advertisement,
  { override, providers }: NonNullable<Advertisement['extended']>,
  provider: string
): string | undefined {
  if (ad.isRm) return 'a removal cannot have them'
  if (override && ad.contextId.length === 0) return 'Override needs a ContextID'
  if (providers.length > 0 && !providers.some(({ id }) => parsePeerId(id) === provider)) return 'the provider itself is not among them'
  return undefined
}

/** The first `most` of the entries. The provider's own is among them, wherever it stands. */
function firstEntries(entries: ExtendedProvider[], most: number, provider: string): ExtendedProvider[] {
  if (entries.length <= most) return entries
  const own = entries.findIndex(({ id }) => parsePeerId(id) === provider)
  return own < most ? entries.slice(0, most) : [...entries.slice(0, most - 1), entries[own]]
}

/** Refuses a bad main signature. A bad extended provider is only dropped. Who may sign for whom is the caller's to decide. */
export async function verifyAdvertisement(ad: Advertisement, mostExtended = Infinity): Promise<VerifiedAdvertisement> {
  const provider = normalPeerId(ad.provider)
  const { signer, payload } = await openEnvelope("the advertisement's signature", ADVERTISEMENT, ad.signature)
  const fields = advertisementFields(ad)
  if (!equal(payload, payload.length === 34 ? hashed(fields) : unhashed(fields))) {
    throw new ProtocolError('ERR_SIGNATURE', "the advertisement's signature is for other content")
  }
  const verified: VerifiedAdvertisement = { signer, provider, dropped: [] }
  if (!ad.extended) return verified

  const fault = faultOfSet(ad, ad.extended, provider)
  if (fault) return { ...verified, dropped: [`the extended providers are ignored: ${fault}`] }
  const providers = firstEntries(ad.extended.providers, mostExtended, provider)
  verified.extended = { override: ad.extended.override, providers: [] }
  for (const [i, result] of (await Promise.allSettled(providers.map((entry) => verifyEntry(ad, entry, verified)))).entries()) {
    if (result.status === 'fulfilled') verified.extended.providers.push(result.value)
    else verified.dropped.push(`the extended provider ${quoted(providers[i].id)} is dropped: ${messageOf(result.reason)}`)
  }
  return verified
}

/** `key` also signs the provider's own extended entry; `keyOf` gives the keys of the others. */
export async function signAdvertisement(
  unsigned: UnsignedAdvertisement,
  key: PrivateKey,
  keyOf?: (id: string) => PrivateKey | undefined
): Promise<Advertisement> {
  const { extended, ...fields } = unsigned
  const ad = { ...fields, signature: await sealEnvelope(ADVERTISEMENT, hashed(advertisementFields(unsigned)), key) }
  if (!extended) return ad
  const providers = extended.providers.map(async (entry) => {
    const entryKey = entry.id === ad.provider ? key : keyOf?.(entry.id)
    if (!entryKey) throw new ProtocolError('ERR_SIGNATURE', `there is no key to sign for the extended provider ${quoted(entry.id)}`)
    return { ...entry, signature: await sealEnvelope(EXTENDED_PROVIDER, hashed(entryFields(unsigned, entry)), entryKey) }
  })
  return { ...ad, extended: { override: extended.override, providers: await Promise.all(providers) } }
}
