/** What delegated routing tells of one peer. */
import type { Catalog } from '../catalog/catalog.js'
import { isLive } from '../catalog/garbage/liveness.js'
import { valueAboveFloor } from '../catalog/chain/position.js'
import { type ClaimRecord, contextName, keys } from '../catalog/records/records.js'
import type { Scope } from '../scope.js'
import type { Lookup } from './lookup.js'
import type { PeerInfo } from './types.js'

/** No record lists all of a provider's contexts, so its protocols are read from this many of its chain's newest advertisements. */
const SAMPLED_ADVERTISEMENTS = 64

/** A claim's record is replaced whenever its provider advertises, which makes its sample expire. */
const samples = new WeakMap<ClaimRecord, string[]>()

/** The distinct metadata, in base64, of the live contexts among a claim's newest advertisements. */
async function sampleMetadata({ recordStore, resident }: Catalog, claim: ClaimRecord): Promise<string[]> {
  const known = samples.get(claim)
  if (known) return known
  const floor = resident.floorOf(claim)
  const found = new Set<string>()
  let cid = claim.latest?.value.cid
  for (let count = 0; cid !== undefined && count < SAMPLED_ADVERTISEMENTS; count++) {
    const ad = await recordStore.get(keys.ad(cid, claim.publisher))
    // The rest of the chain may yet come, so this sample is not kept.
    if (!ad) return [...found]
    cid = ad.previous
    if (ad.claim !== claim.id || !ad.statement?.entries || ad.statement.isRm || found.has(ad.statement.metadata)) continue
    const context = await recordStore.get(keys.context(contextName(claim.provider, ad.statement.contextId), claim.id))
    const metadata = isLive(ad.position, context, floor) && valueAboveFloor(context?.metadata, floor)
    if (metadata) found.add(metadata)
  }
  samples.set(claim, [...found])
  return [...found]
}

export async function findPeer(lookup: Lookup, id: string, scope?: Scope): Promise<PeerInfo | undefined> {
  const { catalog, policy } = lookup
  const { resident } = catalog
  const entriesIn = (claim: ClaimRecord): { addresses: string[]; metadata: string }[] =>
    valueAboveFloor(claim.extended, resident.floorOf(claim))?.providers.filter((entry) => entry.id === id) ?? []
  const info = (addresses: readonly string[], metadata: string[]): PeerInfo => ({
    addresses: lookup.shown(addresses, scope),
    metadata: metadata.map((text) => Buffer.from(text, 'base64'))
  })

  if (!policy.isAllowed(id)) return undefined
  const own = policy.claimsOn(id).find(({ hidden }) => !hidden)
  if (own)
    return info(policy.addressesOf(id, own), [...(await sampleMetadata(catalog, own)), ...entriesIn(own).map(({ metadata }) => metadata)])
  if (resident.setting(keys.registration(id))) return info(policy.addressesOf(id, undefined), [])
  for (const claim of resident.claims.values()) {
    const entry = claim.extended && entriesIn(claim).at(0)
    // An entry without metadata takes that of each context.
    if (entry && policy.isShown(claim))
      return info(entry.addresses, entry.metadata ? [entry.metadata] : await sampleMetadata(catalog, claim))
  }
  return undefined
}
