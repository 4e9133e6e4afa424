import type { Directory } from '../catalog/directory.js'
import { standing } from '../catalog/position.js'
import { type ClaimRecord, keys, LOCAL_PUBLISHER } from '../catalog/records.js'
import type { Config } from '../config/schema.js'

type PolicyConfig = Config['policy']

const NO_ADDRESSES: readonly string[] = []

/** Whom to believe. It is asked at every lookup, so a change of policy needs no change to the index. */
export class Policy {
  private readonly directory: Directory
  private readonly currentPolicy: () => PolicyConfig
  private sets?: { policy: PolicyConfig; except: Set<string>; trusted: Set<string>; quotas: Map<string, number> }

  constructor(directory: Directory, policy: () => PolicyConfig) {
    this.directory = directory
    this.currentPolicy = policy
  }

  isAllowed(peer: string): boolean {
    const { policy, except } = this.parsed()
    const stored = this.directory.settings.size > 0 ? this.directory.setting(keys.allowed(peer)) : undefined
    return stored ?? policy.allow !== except.has(peer)
  }

  /** Why a claim does not count, if it does not. Such a claim is followed, but its entries are neither fetched nor shown. */
  objection({ publisher, provider }: ClaimRecord): string | undefined {
    if (!this.isAllowed(provider)) return `the provider ${provider} is blocked`
    if (publisher === provider || publisher === LOCAL_PUBLISHER) return undefined
    if (!this.isAllowed(publisher)) return `the publisher ${publisher} is blocked`
    const { policy, trusted } = this.parsed()
    if (trusted.has(publisher)) return undefined
    if (!policy.thirdParties) return `the publisher is not the provider ${provider}, and policy.trustedPublishers does not name it`
    return this.ownClaim(provider) ? `the provider ${provider} publishes for itself` : undefined
  }

  /** A publisher's live entries and its quota; undefined if it has none. */
  quotaOf(publisher: string): { entries: number; quota: number } | undefined {
    const { policy, quotas } = this.parsed()
    const quota = quotas.get(publisher) ?? policy.quota
    if (quota === 0) return undefined
    return { entries: this.directory.claimsOfPublisher(publisher).reduce((sum, claim) => sum + this.directory.entriesOf(claim), 0), quota }
  }

  /** As `quotaOf`, but only once the quota is reached, so that the publisher's entries must wait. */
  reachedQuota(publisher: string): { entries: number; quota: number } | undefined {
    const use = this.quotaOf(publisher)
    return use && use.entries >= use.quota ? use : undefined
  }

  /** The claims on a provider that count, the highest ranking first. */
  claimsOn(provider: string): ClaimRecord[] {
    const claims = this.directory.claimsOfProvider(provider).filter((claim) => !this.objection(claim))
    return claims.sort((a, b) => this.compare(a, b))
  }

  /** Below zero when the first claim ranks higher: the provider's own, then a trusted publisher's, then the older. */
  compare(a: ClaimRecord, b: ClaimRecord): number {
    const rank = (claim: ClaimRecord): number =>
      claim === this.ownClaim(claim.provider) ? 0 : this.parsed().trusted.has(claim.publisher) ? 1 : 2
    return rank(a) - rank(b) || a.created - b.created || a.id - b.id
  }

  /** What the provider has said of itself, by chain or by registration, outranks what a third party says. */
  addressesOf(provider: string, claim: ClaimRecord | undefined): readonly string[] {
    const advertised = (each: ClaimRecord | undefined): { list: string[]; time: number } | undefined =>
      each && standing(each.addresses, this.directory.floorOf(each))
    const best = advertised(this.ownClaim(provider)) ?? advertised(claim)
    const registered = this.directory.settings.size > 0 ? this.directory.setting(keys.registration(provider)) : undefined
    if (registered && registered.addresses.length > 0 && (!best || registered.time > best.time)) return registered.addresses
    return best?.list ?? NO_ADDRESSES
  }

  /** A chain in the provider's name is its own only once its key has signed a head. */
  private ownClaim(provider: string): ClaimRecord | undefined {
    return this.directory.chains.get(provider)?.proven ? this.directory.claimOf(provider, provider) : undefined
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
