/** Takes a publisher's providers out of the answers, because it has been silent or an operator asks. */
import type { ClaimRecord } from '../../catalog/records/records.js'
import { dropChain, dropClaims } from '../../catalog/chain/drop.js'
import { settingsFor } from '../settings.js'
import type { Periods } from './events.js'
import type { Runner } from './runner.js'

export function periodsOf({ deps, publisher }: Runner, claim?: ClaimRecord): Periods {
  const { hideAfter, removeAfter = Infinity } = settingsFor(deps.config().ingest, claim ? [claim.provider, publisher] : [publisher])
  return { hideAfter, removeAfter }
}

/** Drops the claims that `isRemoved` picks. With the last of them the chain goes too, and the publisher is retired. */
export async function removeProviders(runner: Runner, isRemoved: (claim: ClaimRecord) => boolean, byOperator = false): Promise<void> {
  const how = await runner.chain.edit((tx) => {
    const claims = tx.claims()
    const providers = new Set(claims.filter(isRemoved).map(({ provider }) => provider))
    const removed = [...providers].map((provider) => ({ provider, walk: tx.chain.nextWalk }))
    if (removed.length > 0) dropClaims(tx, isRemoved)
    if (byOperator) tx.changeChain({ removed: [...(tx.chain.removed ?? []), ...removed] })
    if (tx.chain.claims.length > 0) return undefined
    dropChain(tx)
    return claims.length > 0 ? 'kept' : 'forgotten'
  })
  if (how) await runner.dispatch({ type: 'retired', how })
}

export async function expireProviders(runner: Runner, silentFor: number): Promise<void> {
  const { publisher, chain } = runner
  const { catalog, logger } = runner.deps
  const claims = catalog.resident.claimsOfPublisher(publisher)
  await chain.edit((tx) => {
    for (const claim of claims) {
      if (claim.hidden || silentFor < periodsOf(runner, claim).hideAfter) continue
      logger.warn({ publisher, provider: claim.provider }, 'a provider is hidden, as its publisher does not answer')
      tx.changeClaim(claim.id, () => ({ hidden: true }))
    }
  })
  const isExpired = (claim: ClaimRecord): boolean => silentFor >= periodsOf(runner, claim).removeAfter
  const providers = claims.filter(isExpired).map(({ provider }) => provider)
  if (claims.length > 0 ? providers.length === 0 : silentFor < periodsOf(runner).removeAfter) return
  logger.warn({ publisher, providers }, 'providers are removed, as their publisher does not answer')
  await removeProviders(runner, isExpired)
}
