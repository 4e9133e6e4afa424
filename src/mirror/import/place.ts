/**
 * What an import does to a chain. It ranks the files as one walk would, and marks the chain as hearsay: the first signed
 * head then has the chain read from the top, which drops whatever it does not meet.
 */
import { applyAdvertisement } from '../../catalog/apply-advertisement.js'
import type { Verification } from '../../catalog/records.js'
import { applyToClaim, applyToContext } from '../../catalog/statement.js'
import type { Transaction } from '../../catalog/transaction.js'

/** An import takes two walks' numbers: the first ranks the files, and the second the old indexer's word above them. */
const WALKS = 2

export interface Imported {
  cid: string
  verification: Verification
  /** What the old indexer says now. It stays out of the advertisement's record, which a reading takes as signed. */
  confirmed?: { metadata: string; addresses: string[] }
}

/** One import's way down one chain. */
export class Placement {
  /** The first advertisement that it has placed. */
  head?: string
  private walk?: number
  private depth = 0

  constructor(
    private readonly cids: string[],
    private readonly isWhole: boolean
  ) {}

  /** False once the chain holds anything but what imports of this mirror have put there: its publisher has answered. */
  mayGoOn({ chain }: Transaction): boolean {
    if (this.walk !== undefined) return chain.hearsay && chain.nextWalk === this.walk + WALKS
    return chain.walks.length === 0 && (chain.head === undefined || (chain.hearsay && this.cids.includes(chain.head)))
  }

  async place(tx: Transaction, batch: Imported[]): Promise<void> {
    for (const { cid, verification, confirmed } of batch) {
      const walk = (this.walk ??= this.begin(tx, cid))
      const { claim, provider, statement } = await applyAdvertisement(tx, cid, verification, [walk, this.depth++])
      if (!confirmed || claim === undefined || !provider || !statement) continue
      const said = { ...confirmed, contextId: statement.contextId }
      applyToClaim(tx, claim, undefined, said, [walk + 1, 0])
      await applyToContext(tx, claim, provider, said, [walk + 1, 0])
    }
  }

  private begin(tx: Transaction, head: string): number {
    const { nextWalk, reread } = tx.chain
    this.head = head
    // As in a reading, the base keeps what an earlier import has counted apart from this one's.
    tx.changeChain({ base: nextWalk })
    // A publisher without a signed head has its holes filled too, once a walk from its announce has ended.
    tx.changeChain({
      nextWalk: nextWalk + WALKS,
      head,
      tips: [{ cid: head, walk: nextWalk }],
      hearsay: true,
      reread: reread ?? (this.isWhole ? undefined : {})
    })
    return nextWalk
  }
}
