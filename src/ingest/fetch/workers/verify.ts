import type { CID } from 'multiformats/cid'
import type { Statement } from '../../../catalog/records/records.js'
import type { Config } from '../../../config/schema.js'
import { usableAddresses } from '../../../protocol/address/addresses.js'
import { type Advertisement, checkAdvertisement, decodeAdvertisement, NO_ENTRIES } from '../../../protocol/ipni/advertisement.js'
import { checkBlock } from '../../../protocol/ipld/block.js'
import { base64 } from '../../../protocol/bytes.js'
import { linkText, parseLink } from '../../../protocol/ipld/link.js'
import { verifyAdvertisement } from '../../../protocol/ipni/signature.js'
import type { VerifiedAdvertisement } from '../fetcher.js'
import { asRefusal, type Refusal } from './read-entries.js'

export interface AdvertisementRequest {
  cid: string
  bytes: Uint8Array
  publisher: string
  limits: Config['limits']
}

/** Throws when the bytes are not the block that the CID names. */
function decodeOrRefuse(cid: CID, bytes: Uint8Array, limits: Config['limits']): Advertisement | Refusal {
  try {
    checkBlock(cid, bytes)
    return decodeAdvertisement(cid, bytes, limits)
  } catch (error) {
    return asRefusal(error)
  }
}

export async function verify(
  ad: Advertisement | Refusal,
  publisher: string,
  limits: Config['limits'],
  onPrevious?: (cid: string) => void
): Promise<Pick<VerifiedAdvertisement, 'verification' | 'dropped'>> {
  if ('refused' in ad) return { verification: { reason: ad.refused } }
  const previous = ad.previous && linkText(ad.previous)
  if (previous) onPrevious?.(previous)
  try {
    const surplus = checkAdvertisement(ad, limits)
    const { signer, provider, extended, dropped } = await verifyAdvertisement(ad, limits.extendedProviders)
    if (signer !== publisher && signer !== provider) {
      return { verification: { previous, signer, provider, reason: `its signer ${signer} is neither its publisher nor its provider` } }
    }
    const statement: Statement = {
      addresses: usableAddresses(ad.addresses).slice(0, limits.addresses),
      contextId: base64(ad.contextId),
      metadata: ad.isRm ? '' : base64(ad.metadata),
      isRm: ad.isRm || undefined,
      entries: ad.isRm || ad.entries.equals(NO_ENTRIES) ? undefined : linkText(ad.entries),
      extended: extended && {
        override: extended.override,
        providers: extended.providers.map((each) => ({
          id: each.id,
          addresses: each.addresses.slice(0, limits.addresses),
          metadata: base64(each.metadata)
        }))
      }
    }
    return { verification: { previous, signer, provider, statement }, dropped: [...surplus, ...dropped] }
  } catch (error) {
    return { verification: { previous, reason: asRefusal(error).refused } }
  }
}

/** Checks a block against its CID, decodes it, and verifies its signatures. */
export async function readAdvertisement(
  { cid, bytes, publisher, limits }: AdvertisementRequest,
  onPrevious?: (cid: string) => void
): Promise<VerifiedAdvertisement> {
  const { verification, dropped } = await verify(decodeOrRefuse(parseLink(cid), bytes, limits), publisher, limits, onPrevious)
  return dropped?.length ? { cid, verification, dropped, bytes: bytes.length } : { cid, verification, bytes: bytes.length }
}
