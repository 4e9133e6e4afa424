/** Tells a store's merges which postings only repeat a newer advertisement of their context. */
import type { Supersessions } from '../../store/store.js'
import type { ResidentRecords } from '../records/resident-records.js'
import { isLive } from './liveness.js'
import { isInOrder } from '../chain/order.js'
import { outranks, type Position } from '../chain/position.js'
import type { RecordStore } from '../records/record-store.js'
import { keys } from '../records/records.js'
import type { ChainRecord } from '../records/sync-records.js'

/** Bounds the memory of one merge. Numbers that get no rank only keep their postings. */
const MAX_RANKED = 1_000_000

/** Whether a chain's order is settled, so that the newer of two advertisements is sure to outlive the older. */
function hasFinalOrder(chain: ChainRecord | undefined): chain is ChainRecord {
  return chain !== undefined && !chain.hearsay && !chain.forked && !chain.reading && !chain.reread && !chain.deferred && isInOrder(chain)
}

export function supersessions(recordStore: RecordStore, resident: ResidentRecords): Supersessions {
  /** A number's context and position. Absent unless it is complete and live, and its context has several lists of entries. */
  async function memberOf(number: number): Promise<{ context: string; position: Position } | undefined> {
    const claim = resident.claims.get((await recordStore.getNumber(number))?.claim ?? 0)
    const record = claim?.mixed && (await recordStore.get(keys.number(number)))
    if (!claim || !record) return undefined
    const [context, ...queued] = await Promise.all([
      recordStore.get(keys.context(record.context, claim.id)),
      recordStore.get(keys.queued('pending', claim.publisher, number)),
      recordStore.get(keys.queued('retries', claim.publisher, number))
    ])
    const chain = resident.chains.get(claim.publisher)
    if ((context?.lists?.length ?? 0) < 2 || queued.some(Boolean) || !hasFinalOrder(chain) || !isLive(record.position, context, chain.base))
      return undefined
    return { context: `${record.context} ${claim.id}`, position: record.position }
  }

  return async (numbers) => {
    const ranks = new Map<number, { context: number; rank: number }>()
    if (![...resident.claims.values()].some((claim) => claim.mixed)) return ranks
    const contexts = new Map<string, { number: number; position: Position }[]>()
    let gathered = 0
    for (const number of numbers) {
      const member = await memberOf(number)
      if (!member) continue
      const members = contexts.get(member.context) ?? []
      contexts.set(member.context, members)
      members.push({ number, position: member.position })
      if (++gathered === MAX_RANKED) break
    }
    for (const [context, members] of [...contexts.values()].entries()) {
      members.sort((a, b) => (outranks(a.position, b.position) ? 1 : -1))
      for (const [rank, { number }] of members.entries()) ranks.set(number, { context, rank })
    }
    // Postings must not be dropped for an advertisement that a crash could still undo.
    await recordStore.durable()
    return ranks
  }
}
