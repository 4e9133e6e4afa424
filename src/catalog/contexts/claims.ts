/**
 * Which claim an advertisement belongs to. What a third party has signed is kept apart from what the provider has signed,
 * so that one can count without the other. A trusted publisher's chain counts whole, so there both share one claim.
 */
import { type ClaimRecord, keys, LOCAL_PUBLISHER } from '../records/records.js'
import type { Transaction } from '../records/transaction.js'

export function isThirdParty({ publisher, provider }: Pick<ClaimRecord, 'publisher' | 'provider'>): boolean {
  return publisher !== provider && publisher !== LOCAL_PUBLISHER
}

/** Whether the provider has signed any of a claim's advertisements. */
export function isSignedByProvider({ publisher, provider, signedBy }: ClaimRecord): boolean {
  return publisher === provider || signedBy === 'provider' || signedBy === 'both'
}

function claimsOn(tx: Transaction, provider: string): ClaimRecord[] {
  // The resident records learn of a claim only when its transaction is committed.
  const isCommitted = tx.chain.claims === tx.resident.chains.get(tx.publisher)?.claims
  const claims = isCommitted ? tx.resident.claimsOfProvider(provider) : tx.claims()
  return claims.filter((claim) => claim.publisher === tx.publisher && claim.provider === provider && tx.claim(claim.id))
}

/** The publisher's claim on a provider for an advertisement with this signer, made if there is none. */
export async function claimOn(tx: Transaction, provider: string, signer: string | undefined): Promise<number> {
  const { publisher } = tx
  const signedBy = isThirdParty({ publisher, provider }) ? (signer === provider ? 'provider' : 'publisher') : undefined
  const claims = claimsOn(tx, provider)
  if (tx.chain.trusted && claims.length > 0) {
    const id = Math.min(...claims.map((claim) => claim.id))
    if ((tx.claim(id)?.signedBy ?? signedBy) !== signedBy) tx.changeClaim(id, () => ({ signedBy: 'both' }))
    return id
  }
  const held = claims.find((claim) => (claim.signedBy ?? signedBy) === signedBy)
  if (held) return held.id
  const id = await tx.recordStore.newNumber()
  tx.put(keys.claim(id), { id, publisher, provider, signedBy, created: tx.time, tally: [], pending: 0, retries: 0 })
  tx.changeChain({ claims: [...tx.chain.claims, id] })
  return id
}
