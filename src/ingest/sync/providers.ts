/** Takes a publisher's providers out of the answers, because it has been silent or an operator asks. */
import type { ClaimRecord } from '../../catalog/records/records.js'
import { dropChain, dropClaims } from '../../catalog/chain/drop.js'
import type { Transaction } from '../../catalog/records/transaction.js'
import { settingsFor } from '../settings.js'
import type { Periods } from './events.js'
import type { Runner } from './runner.js'

export function periodsOf({ deps, publisher }: Runner, claim?: ClaimRecord): Periods {
  const { hideAfter, removeAfter = Infinity } = settingsFor(deps.config().ingest, claim ? [claim.provider, publisher] : [publisher])
  return { hideAfter, removeAfter }
}

/** Drops the claims that `isDropped` picks. With the last of them the chain goes too, and the publisher is retired. */
export async function dropProviders(runner: Runner, isDropped: (claim: ClaimRecord) => boolean): Promise<void> {
  const how = await runner.chain.edit((tx) => {
    const claims = tx.claims()
    if (claims.some(isDropped)) dropClaims(tx, isDropped)
    if (tx.chain.claims.length > 0) return undefined
    dropChain(tx)
    return claims.length > 0 || tx.chain.removed ? 'kept' : 'forgotten'
  })
  if (how) await runner.dispatch({ type: 'retired', how })
}

/** Carries out an operator's removal. The publisher is retired if it has no provider left, and no sync at work may find another. */
export async function removeProviders(runner: Runner, remove: (tx: Transaction) => unknown): Promise<void> {
  const isSpent = await runner.chain.edit(async (tx) => {
    await remove(tx)
    const { claims, walks, removed } = tx.chain
    const { hints, check, headRetry } = runner.record
    if (claims.length > 0 || !removed) return false
    const isAtWork = walks.some(({ retry }) => !retry) || ((hints.length > 0 || check !== undefined) && !headRetry?.error)
    return !isAtWork || removed.some(({ provider, returned }) => provider === undefined && !returned?.length)
  })
  if (isSpent) await runner.dispatch({ type: 'retired', how: 'kept' })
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
  await dropProviders(runner, isExpired)
}
