/** A chain's skipped advertisements. A reading tries those again that a limit has refused, and raising that limit starts one. */
import { DEEPEST } from '../../protocol/ipni/bounds.js'
import type { AdRecord } from '../records/records.js'
import type { ChainRecord } from '../records/sync-records.js'
import type { Transaction } from '../records/transaction.js'

const LISTED = 8
const LIMITS = ['chunks', 'nesting', 'providersPerPublisher'] as const
/** A reason that names a limit's key and value. It is matched whole, as other reasons may quote the publisher. */
const LIMIT_NAMED =
  /^(?:its entries have more blocks|its HAMT is deeper|(?:its entries are refused: )?lists and maps are nested deeper|the chain names more providers) than limits\.(\w+) \((\d+)\)$/
/** The bounds for which only earlier releases refused an advertisement, or a removal. */
const FORMER_BOUND = /more than limits\.(addresses|extendedProviders) |^the Metadata has /

export type SkipLimits = Record<(typeof LIMITS)[number], number>

export function isSkippedForLimit({ state, reason = '' }: AdRecord): boolean {
  return state === 'skipped' && (LIMIT_NAMED.test(reason) || FORMER_BOUND.test(reason))
}

export function isLimitRaised({ limitsPassed }: ChainRecord, limits: SkipLimits): boolean {
  return limitsPassed !== undefined && LIMITS.some((key) => limits[key] > (limitsPassed[key] ?? Infinity))
}

/** Remembers the limit that a new refusal names, if it can be raised. A stored reason would start readings for ever. */
export function noteLimit(tx: Transaction, reason = ''): void {
  const named = LIMIT_NAMED.exec(reason)
  if (!named) return
  const [key, value] = [named[1] as keyof SkipLimits, Number(named[2])]
  if (key === 'nesting' && value >= DEEPEST) return
  const { limitsPassed } = tx.chain
  if (value < (limitsPassed?.[key] ?? Infinity)) tx.changeChain({ limitsPassed: { ...limitsPassed, [key]: value } })
}

export function noteSkipped(tx: Transaction, cid: string, reason: string): void {
  tx.changeChain({ skipped: [{ cid, reason }, ...tx.chain.skipped.filter((each) => each.cid !== cid)].slice(0, LISTED) })
  tx.events.push({ type: 'skipped', cid, reason })
}

export function noteNoLongerSkipped(tx: Transaction, cid: string): void {
  const { skipped } = tx.chain
  if (skipped.some((each) => each.cid === cid)) tx.changeChain({ skipped: skipped.filter((each) => each.cid !== cid) })
}
