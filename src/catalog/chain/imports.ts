/**
 * What the import of a mirror does to a chain. It ranks the files as one walk would, and marks the chain as hearsay: the first signed
 * head then has the chain read from the top, which drops whatever it does not meet.
 */
import { applyAdvertisement } from '../contexts/apply-advertisement.js'
import { claimOn } from '../contexts/claims.js'
import type { Position } from './position.js'
import { raiseBase, requestReading } from './readings.js'
import { isRemoved, removeProvider, withoutRemoved } from './removals.js'
import type { ExtendedSet, Verification } from '../records/records.js'
import { applyToClaim, applyToContext } from '../contexts/statement.js'
import { addTip } from './tips.js'
import type { Transaction } from '../records/transaction.js'

/** An import uses two walk IDs. The higher is for the old indexer's word, when that overrides every file's. */
const WALKS = 2
const NO_SET: ExtendedSet = { override: false, providers: [] }

export interface Imported {
  cid: string
  verification: Verification
  /** A hole in the mirror may lie between it and the chain's head. */
  isInDoubt: boolean
  /** Its context's metadata on the old indexer. That stays out of the advertisement's record, which a reading takes as signed. */
  metadata?: string
}

/** What the old indexer says of a provider. */
export interface ProviderWord {
  head?: string
  addresses: string[]
  extended: ExtendedSet
  /** The extended providers of each context that has any, by its ID in base64. */
  contexts: Map<string, ExtendedSet>
}

/** Applies a mirror's files of one chain, newest first. Each method returns false, and applies nothing, once the publisher itself has served the chain. */
export class ImportWalk {
  /** The first advertisement that it has applied. */
  head?: string
  private walk?: number
  private depth = 0
  /** The position of the old indexer's word: above the files that are in doubt, and below the newer ones that need no confirming. */
  private wordAt?: Position
  /** For each provider, the contexts whose extended providers a hole may have changed. */
  private readonly doubted = new Map<string, Set<string>>()

  constructor(
    private readonly isInMirror: (cid: string) => Promise<boolean>,
    private readonly isWhole: boolean
  ) {}

  /** Keeps each provider out until an advertisement above its head names it. */
  async remove(tx: Transaction, heads: Map<string, string>): Promise<boolean> {
    if (!(await this.mayGoOn(tx))) return false
    for (const [provider, head] of heads) if (!isRemoved(tx.chain, provider)) removeProvider(tx, provider, head)
    return true
  }

  async apply(tx: Transaction, batch: Imported[]): Promise<boolean> {
    if (!(await this.mayGoOn(tx))) return false
    for (const { cid, verification, isInDoubt, metadata } of batch) {
      const walk = this.begun(tx)
      if (this.head === undefined) addTip(tx, (this.head = cid), walk)
      const wordAt = isInDoubt && this.positionOfWord(tx)
      const { claim, provider, statement } = await applyAdvertisement(tx, cid, withoutRemoved(tx, verification), [walk, this.depth++])
      if (!wordAt || claim === undefined || !provider || !statement) continue
      const { contextId, extended } = statement
      if (extended && contextId !== '') this.doubted.set(provider, (this.doubted.get(provider) ?? new Set<string>()).add(contextId))
      if (metadata !== undefined) await applyToContext(tx, claim, provider, { addresses: [], contextId, metadata }, wordAt)
    }
    return true
  }

  /** After the last file: lets the old indexer's word stand for what the holes said of a provider. */
  async applyWord(tx: Transaction, provider: string, signer: string | undefined, word: ProviderWord): Promise<boolean> {
    if (!(await this.mayGoOn(tx))) return false
    if (isRemoved(tx.chain, provider)) return true
    const { head, addresses, extended, contexts } = word
    const position = this.positionOfWord(tx)
    await claimOn(tx, provider, signer)
    for (const { id } of tx.claims().filter((claim) => claim.provider === provider)) {
      applyToClaim(tx, id, head, { addresses, contextId: '', metadata: '', extended }, position)
      for (const contextId of new Set([...contexts.keys(), ...(this.doubted.get(provider) ?? [])]))
        await applyToContext(
          tx,
          id,
          provider,
          { addresses, contextId, metadata: '', extended: contexts.get(contextId) ?? NO_SET },
          position
        )
    }
    return true
  }

  /** False once the chain holds anything but what imports of this mirror have put there: its publisher has answered. */
  private async mayGoOn({ chain }: Transaction): Promise<boolean> {
    if (this.walk !== undefined) return chain.hearsay && chain.nextWalk === this.walk + WALKS
    return chain.walks.length === 0 && (chain.head === undefined || (chain.hearsay && (await this.isInMirror(chain.head))))
  }

  private positionOfWord(tx: Transaction): Position {
    const walk = this.begun(tx)
    return (this.wordAt ??= this.depth === 0 ? [walk + 1, 0] : [walk, this.depth++])
  }

  /** The walk's ID. */
  private begun(tx: Transaction): number {
    if (this.walk !== undefined) return this.walk
    const { nextWalk } = tx.chain
    // As in a reading, the base keeps what an earlier import has counted apart from this one's.
    raiseBase(tx)
    tx.changeChain({ nextWalk: nextWalk + WALKS, hearsay: true })
    // A publisher without a signed head has its holes filled too, once a walk from its announce has ended.
    if (!this.isWhole) requestReading(tx)
    return (this.walk = nextWalk)
  }
}
