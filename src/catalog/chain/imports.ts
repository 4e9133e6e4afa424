/**
 * What the import of a mirror does to a chain. It ranks the files as one walk would, and marks the chain as hearsay: the first signed
 * head then has the chain read from the top, which drops whatever it does not meet.
 */
import { applyAdvertisement } from '../contexts/apply-advertisement.js'
import type { Position } from './position.js'
import { raiseBase, requestReading } from './readings.js'
import type { Verification } from '../records/records.js'
import { applyToClaim, applyToContext } from '../contexts/statement.js'
import { addTip } from './tips.js'
import type { Transaction } from '../records/transaction.js'

/** An import uses two walk IDs. The higher is for metadata and addresses from the old indexer, when they override every file's. */
const WALKS = 2

export interface Imported {
  cid: string
  verification: Verification
  /** A hole in the mirror may lie between it and the chain's head. */
  isInDoubt: boolean
  /** What the old indexer says now. It stays out of the advertisement's record, which a reading takes as signed. */
  confirmed?: { metadata: string; addresses: string[] }
}

/** Applies a mirror's files of one chain, newest first. */
export class ImportWalk {
  /** The first advertisement that it has applied. */
  head?: string
  private walk?: number
  private depth = 0
  /** The position of the old indexer's metadata and addresses: above the files that it confirms, and below the newer ones that need no confirming. */
  private confirmedAt?: Position

  constructor(
    private readonly isInMirror: (cid: string) => Promise<boolean>,
    private readonly isWhole: boolean
  ) {}

  /** Returns false, and applies nothing, once the publisher itself has served the chain. */
  async apply(tx: Transaction, batch: Imported[]): Promise<boolean> {
    if (!(await this.mayGoOn(tx))) return false
    for (const { cid, verification, isInDoubt, confirmed } of batch) {
      const walk = (this.walk ??= this.begin(tx, cid))
      if (isInDoubt) this.confirmedAt ??= this.depth === 0 ? [walk + 1, 0] : [walk, this.depth++]
      const { claim, provider, statement } = await applyAdvertisement(tx, cid, verification, [walk, this.depth++])
      if (!confirmed || !this.confirmedAt || claim === undefined || !provider || !statement) continue
      const said = { ...confirmed, contextId: statement.contextId }
      applyToClaim(tx, claim, undefined, said, this.confirmedAt)
      await applyToContext(tx, claim, provider, said, this.confirmedAt)
    }
    return true
  }

  /** False once the chain holds anything but what imports of this mirror have put there: its publisher has answered. */
  private async mayGoOn({ chain }: Transaction): Promise<boolean> {
    if (this.walk !== undefined) return chain.hearsay && chain.nextWalk === this.walk + WALKS
    return chain.walks.length === 0 && (chain.head === undefined || (chain.hearsay && (await this.isInMirror(chain.head))))
  }

  private begin(tx: Transaction, head: string): number {
    const { nextWalk } = tx.chain
    this.head = head
    // As in a reading, the base keeps what an earlier import has counted apart from this one's.
    raiseBase(tx)
    tx.changeChain({ nextWalk: nextWalk + WALKS, hearsay: true })
    addTip(tx, head, nextWalk)
    // A publisher without a signed head has its holes filled too, once a walk from its announce has ended.
    if (!this.isWhole) requestReading(tx)
    return nextWalk
  }
}
