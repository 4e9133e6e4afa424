/** What a head does to a chain: mostly, it starts a walk. */
import { proveFork, readFrom, startReading } from './readings.js'
import { keys } from '../records/records.js'
import type { SyncScope } from '../records/sync-records.js'
import type { Transaction } from '../records/transaction.js'
import { addWalk, awaitsHead, dropWalks, isDiscovering, isNotServed, saveWalk } from './walk-list.js'

/** How many heads may wait for their advertisement to be served. A later head links to the earlier ones, so dropping one loses nothing. */
const MAX_AWAITED_HEADS = 64

export interface Head extends SyncScope {
  cid: string
  /** Who says that this is the head: the publisher's `key`, an `operator`, or `anyone` who can send an announce. */
  vouchedBy: 'key' | 'operator' | 'anyone'
  /** It counts even if a fork has left it behind. Without this, a replayed head could bring an abandoned branch back. */
  mayReturn?: boolean
}

/** Whether a head needs no walk: it is on the chain, or on a branch that has been abandoned. */
export async function isKnownHead(tx: Transaction, cid: string, mayReturn = false): Promise<boolean> {
  const { base, floor, reading } = tx.chain
  const key = keys.ad(cid, tx.publisher)
  const ad = await tx.get(key)
  // An announce, its round and its walk would otherwise read this five times.
  if (!ad) tx.missing = key.text
  return ad !== undefined && ad.position[0] >= (mayReturn && !reading ? base : floor)
}

/** A new head shows that the publisher is at work, so the oldest head that it has not served yet is asked for again. */
function retryAwaitedHeads(tx: Transaction): void {
  const awaited = tx.chain.walks.filter(awaitsHead)
  const oldest = awaited.find(isNotServed)
  if (oldest?.retry?.due) saveWalk(tx, { ...oldest, retry: { ...oldest.retry, due: 0, failures: oldest.retry.failures - 1 } })
  // One from the middle is dropped: the oldest are the next to be served, and the newest link to all others.
  const spare = awaited.length >= MAX_AWAITED_HEADS ? awaited[MAX_AWAITED_HEADS / 2] : undefined
  if (spare && spare.id !== tx.chain.reading?.walk) dropWalks(tx, (walk) => walk.id === spare.id)
}

async function startWalk(tx: Transaction, { cid, depth, resync, mayReturn }: Head): Promise<void> {
  const { head, walks } = tx.chain
  const discovering = walks.filter(isDiscovering)
  // A depth must not cut off what an announce has asked for, nor open a hole in a chain that is being resynced.
  const isLimited = !discovering.some((walk) => walk.limit === undefined) && !(resync && head !== undefined)
  const limit = (isLimited && depth) || undefined
  const refetchDepth = (resync && depth) || undefined
  const same = discovering.find((walk) => walk.cursor === cid && walk.depth !== walk.limit)
  if (same?.limit !== undefined && !depth) saveWalk(tx, { ...same, limit: undefined })
  if (!refetchDepth && (same || (await isKnownHead(tx, cid, mayReturn)))) return
  if (refetchDepth && (await isKnownHead(tx, cid))) return void addWalk(tx, cid, { refetchDepth, passed: true })
  retryAwaitedHeads(tx)
  const expects = [...new Set([head, discovering.at(-1)?.head])].filter((each) => each !== undefined)
  addWalk(tx, cid, { limit, refetchDepth, expects })
}

export async function acceptHead(tx: Transaction, head: Head): Promise<void> {
  const { cid, vouchedBy, depth, resync, prune } = head
  const { proven, hearsay, nextWalk } = tx.chain
  // The key may have spoken while the announced advertisement was being fetched.
  if (vouchedBy === 'anyone' && proven) return
  const resyncing = prune || (resync && !depth) ? { refetch: true, drops: true, prunes: prune, given: cid } : undefined
  if (resyncing) tx.changeChain({ removed: undefined })
  if (vouchedBy === 'key' && !proven) tx.changeChain({ proven: true })
  if ((vouchedBy === 'key' && hearsay) || (vouchedBy === 'operator' && resyncing)) {
    // Only the publisher's key or an operator can say that what is indexed so far is not the chain.
    tx.changeChain({ hearsay: false, walks: [] })
    return readFrom(tx, cid, resyncing ?? { drops: true })
  }
  await startWalk(tx, head)
  if (vouchedBy === 'anyone' && tx.chain.nextWalk !== nextWalk) tx.changeChain({ hearsay: true })
  // The head may be an old one from a cache, so a resync reads from the newest advertisement that is known once its walk is done.
  if (resyncing && tx.chain.head !== undefined) startReading(tx, resyncing)
  if (vouchedBy === 'key' && head.mayReturn) proveFork(tx, cid)
}
