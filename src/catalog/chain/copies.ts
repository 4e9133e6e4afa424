/**
 * Finds the claims that are copies of each other. Anyone can serve a provider's signed advertisements again: without the
 * later removals, or with another ContextID on the newest, as no signature covers that. The signature does cover the link
 * to the previous advertisement, so a copy can be told by that link. The policy decides which of two copies counts.
 */
import { isDeepStrictEqual } from 'node:util'
import { isSignedByProvider } from '../contexts/claims.js'
import type { ResidentRecords } from '../records/resident-records.js'
import { outranks } from './position.js'
import type { RecordStore } from '../records/record-store.js'
import { type AdRecord, type ClaimRecord, keys, type Statement } from '../records/records.js'
import { gapsOf } from './walk-list.js'

/** Claims are compared with the provider's own and with this many of the oldest, which bounds the work that copies can cause. */
const COMPARED_WITH = 8
const NONE: readonly Rival[] = []

/** Another publisher's claim, whose chain has the newest advertisement of the claim that it was compared with. */
export interface Rival {
  id: number
  /** That advertisement. */
  compared: string
  /** Its chain goes on beyond that one. */
  isAhead: boolean
  /** It has been indexed whole at some time since it came level, or got ahead. */
  wasWhole: boolean
  /** Its publisher is silent, or does not serve a part of its chain. */
  isFailing: boolean
}

export const isOlder = (a: ClaimRecord, b: ClaimRecord): boolean => (a.created - b.created || a.id - b.id) < 0

/** What a signature covers of a statement. */
function signedPart({ addresses, metadata, isRm, entries }: Statement): string {
  return JSON.stringify([addresses, metadata, isRm, entries])
}

/** Keeps each claim's rivals in memory. It compares in the background after each change, so it lags a little. */
export class Copies {
  /** By provider and claim. Only providers with several signed claims are here. */
  private readonly rivals = new Map<string, Map<number, Rival[]>>()
  private readonly stale = new Set<string>()
  private readonly listeners: ((provider: string) => void)[] = []
  private comparing?: Promise<void>

  constructor(
    private readonly resident: ResidentRecords,
    private readonly recordStore: RecordStore
  ) {}

  /** Absent for a new claim that has yet to be compared with older ones. */
  rivalsOf(claim: ClaimRecord): readonly Rival[] | undefined {
    const known = this.rivals.get(claim.provider)?.get(claim.id)
    if (known) return known
    return this.signedClaims(claim.provider).some((other) => other.publisher !== claim.publisher && isOlder(other, claim))
      ? undefined
      : NONE
  }

  onChange(listener: (provider: string) => void): void {
    this.listeners.push(listener)
  }

  claimChanged(provider: string): void {
    if (this.resident.claimsOfProvider(provider).length < 2 && !this.rivals.has(provider)) return
    this.stale.add(provider)
    // The other edits of the same commit come first.
    this.comparing ??= Promise.resolve().then(() => this.compareStale())
  }

  chainChanged(publisher: string): void {
    if (this.rivals.size > 0) for (const { provider } of this.resident.claimsOfPublisher(publisher)) this.claimChanged(provider)
  }

  /** Resolves when all changes so far are taken in. */
  async settled(): Promise<void> {
    await this.comparing
  }

  private signedClaims(provider: string): ClaimRecord[] {
    return this.resident.claimsOfProvider(provider).filter(isSignedByProvider)
  }

  private async compareStale(): Promise<void> {
    for (const provider of this.stale) {
      this.stale.delete(provider)
      // While records cannot be read, the last result stands. The provider's next change has it compared again.
      await this.compare(provider).catch(() => {})
    }
    this.comparing = undefined
  }

  private async compare(provider: string): Promise<void> {
    const claims = this.signedClaims(provider).sort((a, b) => (isOlder(a, b) ? -1 : 1))
    const leading = claims.filter((claim, index) => index < COMPARED_WITH || claim.publisher === provider)
    const before = this.rivals.get(provider)
    const after = claims.length > 1 ? new Map<number, Rival[]>() : undefined
    for (const claim of after ? claims : []) {
      const rivals: Rival[] = []
      for (const other of leading.includes(claim) ? claims : leading) {
        const earlier = before?.get(claim.id)?.find(({ id }) => id === other.id)
        if (other.publisher !== claim.publisher && (await this.covers(other, claim))) rivals.push(await this.rival(other, claim, earlier))
      }
      after?.set(claim.id, rivals)
    }
    if (isDeepStrictEqual(before, after)) return
    if (after) this.rivals.set(provider, after)
    else this.rivals.delete(provider)
    for (const listener of this.listeners) listener(provider)
  }

  private async rival(other: ClaimRecord, claim: ClaimRecord, earlier: Rival | undefined): Promise<Rival> {
    const chain = this.resident.chains.get(other.publisher)
    const compared = claim.latest?.value.cid as string
    const isAhead = !(await this.covers(claim, other))
    const isWhole = chain !== undefined && chain.walks.length + chain.stopped.length + other.pending + other.retries === 0
    const wasWhole = earlier?.wasWhole === true && earlier.compared === compared && earlier.isAhead === isAhead
    return {
      id: other.id,
      compared,
      isAhead,
      wasWhole: (isWhole || wasWhole) && chain?.forked === undefined,
      isFailing: other.hidden === true || other.retries > 0 || !chain || gapsOf(chain).length > 0
    }
  }

  /** Whether the holder's chain has the claim's newest advertisement, or another in its place. */
  private async covers(holder: ClaimRecord, claim: ClaimRecord): Promise<boolean> {
    const cid = claim.latest?.value.cid
    if (await this.adOf(holder, cid)) return true
    const newest = await this.adOf(claim, cid)
    if (!newest?.statement || !holder.latest) return false
    if (newest.previous === undefined) {
      const first = await this.adOf(holder, this.resident.chains.get(holder.publisher)?.first)
      return first?.statement !== undefined && signedPart(first.statement) === signedPart(newest.statement)
    }
    const previous = await this.adOf(holder, newest.previous)
    return previous !== undefined && outranks(holder.latest.position, previous.position)
  }

  private async adOf(claim: ClaimRecord, cid: string | undefined): Promise<AdRecord | undefined> {
    // The read waits for a cluster's database, as a new claim stays out of the answers until it has been compared.
    const ad = cid === undefined ? undefined : await this.recordStore.get(keys.ad(cid, claim.publisher), true)
    return ad && ad.position[0] >= this.resident.floorOf(claim) ? ad : undefined
  }
}
