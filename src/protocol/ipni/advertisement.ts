import { CID } from 'multiformats/cid'
import { type Block, type Codec, decodeBlock, encodeBlock } from '../ipld/block.js'
import { NO_BYTES } from '../bytes.js'
import { ProtocolError } from '../errors.js'
import { asBoolean, asBytes, asLink, asMap, asString, listOf, optional } from '../ipld/shape.js'

/** The `Entries` of an advertisement that has none. */
export const NO_ENTRIES: CID = CID.parse('bafkreehdwdcefgh4dqkjv67uzcmw7oje')

export const MAX_CONTEXT_ID = 64
export const MAX_METADATA = 1024

export interface ExtendedProvider {
  id: string
  addresses: string[]
  metadata: Uint8Array
  signature: Uint8Array
}

export interface Advertisement {
  previous?: CID
  /** As written: base58 or a CID. */
  provider: string
  addresses: string[]
  entries: CID
  contextId: Uint8Array
  metadata: Uint8Array
  isRm: boolean
  signature: Uint8Array
  extended?: { override: boolean; providers: ExtendedProvider[] }
}

function asExtendedProvider(value: unknown, name: string): ExtendedProvider {
  const entry = asMap(value, name)
  return {
    id: asString(entry.ID, "an extended provider's ID"),
    addresses: listOf(asString, entry.Addresses ?? [], "an extended provider's Addresses"),
    metadata: asBytes(entry.Metadata ?? NO_BYTES, "an extended provider's Metadata"),
    signature: asBytes(entry.Signature ?? NO_BYTES, "an extended provider's Signature")
  }
}

/** Checks the shape only, so that a walk can go on past an advertisement that is then refused. */
export function decodeAdvertisement(cid: CID, bytes: Uint8Array, limits: { nesting: number }): Advertisement {
  const fields = asMap(decodeBlock(cid, bytes, limits), 'the advertisement')
  const ad: Advertisement = {
    provider: asString(fields.Provider, "the advertisement's Provider"),
    addresses: listOf(asString, fields.Addresses ?? [], "the advertisement's Addresses"),
    entries: asLink(fields.Entries, "the advertisement's Entries"),
    contextId: asBytes(fields.ContextID ?? NO_BYTES, "the advertisement's ContextID"),
    metadata: asBytes(fields.Metadata ?? NO_BYTES, "the advertisement's Metadata"),
    isRm: asBoolean(fields.IsRm, "the advertisement's IsRm"),
    signature: asBytes(fields.Signature ?? NO_BYTES, "the advertisement's Signature")
  }
  const previous = optional(asLink, fields.PreviousID, "the advertisement's PreviousID")
  if (previous) ad.previous = previous
  const extended = optional(asMap, fields.ExtendedProvider, "the advertisement's ExtendedProvider")
  if (extended) {
    ad.extended = {
      override: asBoolean(extended.Override ?? false, 'ExtendedProvider.Override'),
      providers: listOf(asExtendedProvider, extended.Providers ?? [], 'ExtendedProvider.Providers')
    }
  }
  return ad
}

export function encodeAdvertisement(ad: Advertisement, codec?: Codec): Block {
  const extended = ad.extended && {
    Providers: ad.extended.providers.map((each) => ({
      ID: each.id,
      Addresses: each.addresses,
      Metadata: each.metadata,
      Signature: each.signature
    })),
    Override: ad.extended.override
  }
  const fields = {
    ...(ad.previous && { PreviousID: ad.previous }),
    Provider: ad.provider,
    Addresses: ad.addresses,
    Entries: ad.entries,
    ContextID: ad.contextId,
    Metadata: ad.metadata,
    IsRm: ad.isRm,
    Signature: ad.signature,
    ...(extended && { ExtendedProvider: extended })
  }
  return encodeBlock(fields, codec)
}

function checkSize(name: string, bytes: Uint8Array, most: number): void {
  if (bytes.length > most) throw new ProtocolError('ERR_MALFORMED', `${name} has ${bytes.length} bytes, and may have at most ${most}`)
}

interface AdvertisementLimits {
  addresses: number
  extendedProviders: number
}

/**
 * Checks everything but the signatures. A list that is too long does not refuse the advertisement, which might be a removal:
 * the result names the list, and the caller drops its surplus.
 */
export function checkAdvertisement(ad: Advertisement, limits: AdvertisementLimits): string[] {
  checkSize('the ContextID', ad.contextId, MAX_CONTEXT_ID)
  if (!ad.isRm) checkSize('the Metadata', ad.metadata, MAX_METADATA)
  if (!ad.isRm && ad.metadata.length === 0 && !ad.entries.equals(NO_ENTRIES)) {
    throw new ProtocolError('ERR_MALFORMED', 'the advertisement has entries but no metadata')
  }
  const surplus = (what: string, count: number, key: keyof AdvertisementLimits): string[] =>
    count > limits[key] ? [`${count} ${what} are more than limits.${key} (${limits[key]}), so the surplus is dropped`] : []
  const providers = (!ad.isRm && ad.extended?.providers) || []
  const mostAddresses = providers.reduce((most, { addresses }) => Math.max(most, addresses.length), 0)
  return [
    ...surplus('addresses', ad.addresses.length, 'addresses'),
    ...surplus('extended providers', providers.length, 'extendedProviders'),
    ...surplus('addresses of an extended provider', mostAddresses, 'addresses')
  ]
}
