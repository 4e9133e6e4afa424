import { isSignedByProvider } from '../catalog/contexts/claims.js'
import { isOlder, type Rival } from '../catalog/chain/copies.js'
import type { ResidentRecords } from '../catalog/records/resident-records.js'
import { valueAboveFloor } from '../catalog/chain/position.js'
import { type ClaimRecord, keys, LOCAL_PUBLISHER } from '../catalog/records/records.js'
import type { Config } from '../config/schema.js'

type PolicyConfig = Config['policy']

const NO_ADDRESSES: readonly string[] = []

/** Whom to believe. It is asked at every lookup, so a change of policy needs no change to the index. */
export class Policy {
  private sets?: { policy: PolicyConfig; except: Set<string>; trusted: Set<string>; quotas: Map<string, number> }

  constructor(
    private readonly resident: ResidentRecords,
    private readonly currentPolicy: () => PolicyConfig
  ) {}

  isAllowed(peer: string): boolean {
    const { policy, except } = this.parsed()
    const stored = this.resident.settings.size > 0 ? this.resident.setting(keys.allowed(peer)) : undefined
    return stored ?? policy.allow !== except.has(peer)
  }

  isTrusted(publisher: string): boolean {
    return this.parsed().trusted.has(publisher)
  }

  /** Why a claim does not count, if it does not. Such a claim is followed, but its entries are neither fetched nor shown. */
  refusalReason(claim: ClaimRecord): string | undefined {
    const { publisher, provider } = claim
    if (!this.isAllowed(provider)) return `the provider ${provider} is blocked`
    if (publisher === LOCAL_PUBLISHER) return undefined
    if (publisher !== provider && !this.isAllowed(publisher)) return `the publisher ${publisher} is blocked`
    if (this.hasAuthority(claim)) return undefined
    if (publisher !== provider && !this.currentPolicy().thirdParties)
      return `the publisher is not the provider ${provider}, and policy.trustedPublishers does not name it`
    if (publisher === provider || claim.signedBy === 'provider') return this.copyRefusalReason(claim)
    return this.resident.claimsOfProvider(provider).some(isSignedByProvider) ? `the provider ${provider} signs for itself` : undefined
  }

  /** Whether a claim appears in answers. */
  isShown(claim: ClaimRecord): boolean {
    return !claim.hidden && !this.refusalReason(claim)
  }

  /** A publisher's live entries and its quota; undefined if it has none. */
  quotaOf(publisher: string): { entries: number; quota: number } | undefined {
    const { policy, quotas } = this.parsed()
    const quota = quotas.get(publisher) ?? policy.quota
    if (quota === 0) return undefined
    return { entries: this.resident.claimsOfPublisher(publisher).reduce((sum, claim) => sum + this.resident.entriesOf(claim), 0), quota }
  }

  /** As `quotaOf`, but only once the quota is reached, so that the publisher's entries must wait. */
  reachedQuota(publisher: string): { entries: number; quota: number } | undefined {
    const use = this.quotaOf(publisher)
    return use && use.entries >= use.quota ? use : undefined
  }

  /** The claims on a provider that count, the highest ranking first. */
  claimsOn(provider: string): ClaimRecord[] {
    const claims = this.resident.claimsOfProvider(provider).filter((claim) => !this.refusalReason(claim))
    return claims.sort((a, b) => this.compare(a, b))
  }

  /** Below zero when the first claim ranks higher: the provider's own, then a trusted publisher's, then the older. */
  compare(a: ClaimRecord, b: ClaimRecord): number {
    return this.rankOf(a) - this.rankOf(b) || a.created - b.created || a.id - b.id
  }

  /** 0 for the provider's own claim, 1 for a trusted publisher's, and 2 for any other. */
  rankOf(claim: ClaimRecord): number {
    return claim === this.ownClaim(claim.provider) ? 0 : this.isTrusted(claim.publisher) ? 1 : 2
  }

  /** What the provider has said of itself, by chain or by registration, outranks what a third party says. */
  addressesOf(provider: string, claim: ClaimRecord | undefined): readonly string[] {
    const advertised = (each: ClaimRecord | undefined): { list: string[]; time: number } | undefined =>
      each && valueAboveFloor(each.addresses, this.resident.floorOf(each))
    const best = advertised(this.ownClaim(provider)) ?? advertised(claim)
    const registered = this.resident.settings.size > 0 ? this.resident.setting(keys.registration(provider)) : undefined
    if (registered && registered.addresses.length > 0 && (!best || registered.time > best.time)) return registered.addresses
    return best?.list ?? NO_ADDRESSES
  }

  /** Whether the claim is the provider's own, under a signed head, or a trusted publisher's. */
  private hasAuthority({ publisher, provider }: ClaimRecord): boolean {
    return (publisher === provider && this.resident.chains.get(provider)?.proven === true) || this.isTrusted(publisher)
  }

  /** What a provider has signed counts whoever serves it, unless a better copy of the same chain does. */
  private copyRefusalReason(claim: ClaimRecord): string | undefined {
    const rivals = this.resident.copies.rivalsOf(claim)
    if (!rivals) return `it is being compared with the other chains of the provider ${claim.provider}`
    const better = rivals.find((rival) => this.isBetterCopy(rival, claim))
    return better && `it is a copy of the chain that ${this.resident.claims.get(better.id)?.publisher} serves`
  }

  /**
   * The older of two copies wins, unless it goes no further and its publisher is failing. The newer must have been indexed whole,
   * or a stranger could hide a chain by serving a part of it.
   */
  private isBetterCopy({ id, isAhead, isFailing, wasWhole }: Rival, claim: ClaimRecord): boolean {
    const other = this.resident.claims.get(id)
    if (!other || !this.isAllowed(other.publisher)) return false
    const hasAuthority = this.hasAuthority(other)
    if (isOlder(other, claim)) return hasAuthority || isAhead || !isFailing
    return wasWhole && !other.hidden && (hasAuthority || isAhead)
  }

  /** A chain in the provider's name is its own only once its key has signed a head. */
  private ownClaim(provider: string): ClaimRecord | undefined {
    return this.resident.chains.get(provider)?.proven ? this.resident.claimOf(provider, provider) : undefined
  }

  /** The current policy with its lists as sets, which are made again after a reload. */
  private parsed(): NonNullable<Policy['sets']> {
    const policy = this.currentPolicy()
    if (this.sets?.policy !== policy) {
      const quotas = new Map(policy.quotas.map(({ peer, quota }) => [peer, quota]))
      this.sets = { policy, except: new Set(policy.except), trusted: new Set(policy.trustedPublishers), quotas }
    }
    return this.sets
  }
}
