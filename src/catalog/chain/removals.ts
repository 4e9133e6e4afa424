/**
 * An operator's removals. The provider's advertisements stay on record as bare links, so that no head which was seen before is news.
 * It is out until a newer advertisement names it, and then returns whole, by a reading. A resync ends all removals.
 */
import { changed } from '../../util/changed.js'
import { keys, PROVIDER_REMOVED, type Verification } from '../records/records.js'
import type { ChainRecord, Removal, ToldRemoval, Walk } from '../records/sync-records.js'
import type { Transaction } from '../records/transaction.js'
import { dropClaims } from './drop.js'
import { outranks } from './position.js'
import { requestReading, startReading } from './readings.js'
import { headWalk } from './tips.js'
import { awaitsHead } from './walk-list.js'

function covers({ provider: only, returned }: ToldRemoval, provider: string): boolean {
  return only === undefined ? !returned?.includes(provider) : only === provider
}

const isSame = (a: ToldRemoval, b: ToldRemoval): boolean => a.provider === b.provider && a.time === b.time

export function isRemoved({ removed }: ChainRecord, provider: string | undefined): boolean {
  return provider !== undefined && removed !== undefined && removed.some((removal) => covers(removal, provider))
}

/** The newest head that was named, even if its advertisement has yet to come. */
function newestHead(chain: ChainRecord): string | undefined {
  return chain.walks.findLast((walk) => awaitsHead(walk) && walk.id > headWalk(chain))?.head ?? chain.head
}

function save(tx: Transaction, removed: Removal[]): void {
  tx.changeChain({ removed: removed.length > 0 ? removed : undefined })
}

function add(tx: Transaction, removal: Omit<Removal, 'walk'>): void {
  if (tx.claims().some(({ provider }) => covers(removal, provider))) dropClaims(tx, ({ provider }) => covers(removal, provider))
  // A removal stands for the earlier ones that it covers. Those of a replica's source and its own end apart, so both are kept.
  const others = (tx.chain.removed ?? []).filter(
    ({ provider, fromSource }) => fromSource || removal.fromSource || (removal.provider !== undefined && provider !== removal.provider)
  )
  save(tx, [...others, { ...removal, walk: tx.chain.nextWalk }])
}

/** Only an advertisement above `head` brings the provider back. */
export function removeProvider(tx: Transaction, provider: string, head = newestHead(tx.chain)): void {
  add(tx, { provider, time: tx.time, head })
}

/** Also removes the providers that an unfinished walk has yet to find. */
export function removeAllProviders(tx: Transaction): void {
  add(tx, { time: tx.time, head: newestHead(tx.chain) })
}

/** The verification, or a bare link if its provider is removed. */
export function withoutRemoved(tx: Transaction, verification: Verification): Verification {
  const { previous, signer, provider, statement } = verification
  return statement && isRemoved(tx.chain, provider) ? { previous, signer, provider, reason: PROVIDER_REMOVED } : verification
}

/** `withoutRemoved` for the advertisement at a walk's cursor, which ends the removals of its provider that are older than it. */
export function unlessRemoved(tx: Transaction, { id, cursor }: Walk, verification: Verification, isStored: boolean): Verification {
  const { removed } = tx.chain
  if (!removed) return verification
  const { provider, statement } = verification
  const after = removed.flatMap((removal) => {
    // Whatever this walk finds from here on is older than the removal, though it may never have been fetched.
    if (removal.head === cursor) return changed(removal, { walk: Math.max(removal.walk, id + 1), awaitsHead: undefined })
    if (!statement || !provider || isStored || id < removal.walk || removal.awaitsHead || !covers(removal, provider)) return removal
    requestReading(tx)
    return removal.provider === undefined ? changed(removal, { returned: [...(removal.returned ?? []), provider] }) : []
  })
  if (after.length < removed.length || after.some((removal, index) => removal !== removed[index])) save(tx, after)
  return withoutRemoved(tx, verification)
}

/** Adds one of the source's removals, but for the providers that a newer advertisement has named here. */
async function addFromSource(tx: Transaction, told: ToldRemoval): Promise<void> {
  const head = told.head === undefined ? undefined : await tx.get(keys.ad(told.head, tx.publisher))
  const position = head && head.position[0] >= tx.chain.floor ? head.position : undefined
  const newer = tx.claims().flatMap(({ provider, latest }) => (position && latest && outranks(latest.position, position) ? provider : []))
  if (told.provider !== undefined && newer.includes(told.provider)) return
  const returned = told.provider === undefined ? [...new Set([...(told.returned ?? []), ...newer])] : undefined
  add(tx, { ...told, returned, fromSource: true, awaitsHead: (told.head !== undefined && !position) || undefined })
}

/** Makes the removals that a replica has from its source those that the source has now. Returns whether a provider may come back. */
export async function replicateRemovals(tx: Transaction, told: ToldRemoval[]): Promise<boolean> {
  let hasEnded = false
  const kept = (tx.chain.removed ?? []).flatMap((removal) => {
    if (!removal.fromSource) return removal
    const current = told.find((each) => isSame(each, removal))
    const returned = current?.returned?.filter((provider) => covers(removal, provider)) ?? []
    if (current && returned.length === 0) return removal
    hasEnded = true
    return current ? changed(removal, { returned: [...(removal.returned ?? []), ...returned] }) : []
  })
  if (hasEnded) save(tx, kept)
  for (const removal of told) if (!kept.some((each) => isSame(each, removal))) await addFromSource(tx, removal)
  if (!hasEnded || tx.chain.head === undefined) return false
  startReading(tx, {})
  return true
}

/** Whether `replicateRemovals` has nothing to do. */
export function isReplicated(chain: ChainRecord | undefined, told: ToldRemoval[]): boolean {
  const held = chain?.removed ?? []
  const isHeld = (removal: ToldRemoval): boolean =>
    held.some((each) => isSame(each, removal) && !(each.fromSource && removal.returned?.some((provider) => covers(each, provider))))
  return told.every(isHeld) && held.every((each) => !each.fromSource || told.some((removal) => isSame(each, removal)))
}
