/** Updates a chain's records after its publisher's trust has changed or a limit was raised, or if an earlier release wrote them. It may start a reading. */
import { isThirdParty } from '../contexts/claims.js'
import { historyOf } from './history.js'
import { startReading } from './readings.js'
import { type ClaimRecord, keys } from '../records/records.js'
import { isLimitRaised, isSkippedForLimit, type SkipLimits } from '../contexts/skips.js'
import type { Transaction } from '../records/transaction.js'

/** Looks at every advertisement, for what earlier releases did not record. Returns whether any is to be fetched again. */
async function scanHistory(tx: Transaction, unsorted: ClaimRecord[], signal: AbortSignal): Promise<boolean> {
  const { recordStore, publisher } = tx
  const signers = new Map<number | undefined, ClaimRecord['signedBy']>()
  let hasOutdatedSkip = false
  for await (const [, cid] of historyOf(recordStore, publisher, signal)) {
    const ad = await recordStore.get(keys.ad(cid, publisher))
    if (!ad || ad.position[0] < tx.chain.floor) continue
    hasOutdatedSkip ||= isSkippedForLimit(ad)
    // What an embedded index has added has no signer.
    if (ad.signer === undefined) continue
    const signedBy = ad.signer === ad.provider ? 'provider' : 'publisher'
    signers.set(ad.claim, (signers.get(ad.claim) ?? signedBy) === signedBy ? signedBy : 'both')
  }
  for (const { id } of unsorted) tx.changeClaim(id, () => ({ signedBy: signers.get(id) ?? 'publisher' }))
  if (!tx.chain.skipsChecked) tx.changeChain({ skipsChecked: true })
  return hasOutdatedSkip
}

/** Changes nothing in a chain that is up to date. `trusted`: the policy trusts its publisher. */
export async function revise(tx: Transaction, trusted: boolean, limits: SkipLimits, signal: AbortSignal): Promise<void> {
  if (isLimitRaised(tx.chain, limits)) {
    tx.changeChain({ limitsPassed: undefined })
    startReading(tx, {})
  }
  const unsorted = tx.claims().filter((claim) => isThirdParty(claim) && claim.signedBy === undefined)
  const needsScan = unsorted.length > 0 || (tx.chain.skipped.length > 0 && !tx.chain.skipsChecked)
  const hasOutdatedSkip = needsScan && (await scanHistory(tx, unsorted, signal))
  const hasTrustChanged = trusted !== (tx.chain.trusted ?? false)
  if (!needsScan && !hasTrustChanged) return
  if (hasTrustChanged) tx.changeChain({ trusted: trusted || undefined })
  const isMisfiled = trusted
    ? new Set(tx.claims().map(({ provider }) => provider)).size < tx.claims().length
    : tx.claims().some(({ signedBy }) => signedBy === 'both')
  if (hasOutdatedSkip || isMisfiled) startReading(tx, {})
}
