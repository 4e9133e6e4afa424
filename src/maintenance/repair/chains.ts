/** What the repair asks of the sync. */
import type { Chain } from '../../catalog/chain/chain.js'
import type { ResidentRecords } from '../../catalog/records/resident-records.js'
import { LOCAL_PUBLISHER } from '../../catalog/records/records.js'
import type { Command } from '../../catalog/records/sync-records.js'
import { isGap } from '../../catalog/chain/walk-list.js'

export interface Sync {
  /** Runs `work` on a publisher's chain, beside its sync. */
  withChain(publisher: string, work: (chain: Chain) => Promise<unknown>): Promise<unknown>
  execute(command: Command): Promise<unknown>
}

/**
 * The stored head may be out of date, so the chain counts as hearsay, and the signed head is asked for. That starts a
 * reading of the whole chain, which fetches only what is missing.
 */
export async function readAgain(sync: Sync, resident: ResidentRecords, publisher: string): Promise<void> {
  if (publisher === LOCAL_PUBLISHER || resident.publishers.get(publisher)?.retired) return
  await sync.withChain(publisher, (chain) => chain.edit((tx) => tx.changeChain({ hearsay: true })))
  // An announce that names nothing has the head read, and gives the publisher a record if it has lost its own.
  await sync.execute({ kind: 'announce', publisher, time: Date.now(), addresses: [], signed: false })
}

export function isReading(resident: ResidentRecords, publisher: string): boolean {
  const chain = resident.chains.get(publisher)
  return chain !== undefined && !resident.publishers.get(publisher)?.retired && (chain.hearsay || !chain.walks.every(isGap))
}
