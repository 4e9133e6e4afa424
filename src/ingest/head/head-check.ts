/** Finds out where a publisher's chain now starts. docs/design.md gives the rules in prose. */
import { acceptHead, type Head, isKnownHead } from '../../catalog/chain/heads.js'
import { forkDue, startReading } from '../../catalog/chain/readings.js'
import type { PublisherRecord, SyncScope } from '../../catalog/records/sync-records.js'
import { isDiscovering, isGap } from '../../catalog/chain/walk-list.js'
import { codeOf, IpnidError } from '../../errors.js'
import { markScope } from '../../scope.js'
import type { Turn } from '../fetch/publisher-client.js'
import { periodsOf } from '../sync/providers.js'
import type { PublisherParts } from '../sync/publisher-parts.js'

/** A publisher whose head gives an error status this often in a row is taken to have none. */
const TRIES_BEFORE_HEADLESS = 3

/** Thrown to pass the search on to the next address. It is never reported. */
const ASK_ON = markScope(new IpnidError('ERR_HEAD_BEHIND', 'the head has not reached the announced advertisement'), 'public')

export type HeadParts = Pick<
  PublisherParts,
  'publisher' | 'catalog' | 'chain' | 'state' | 'client' | 'fetcher' | 'clock' | 'config' | 'reportFailure' | 'tasks'
>

/** Hands a head to the chain. It shows that the publisher is there, so providers that silence has hidden or removed come back. */
export function submitHead(
  { chain, state }: Pick<HeadParts, 'chain' | 'state'>,
  head: Omit<Head, 'voucher'> & { vouchedBy: 'key' | 'operator' | 'anyone' }
): Promise<void> {
  const named = { ...head, voucher: head.vouchedBy }
  const { incomplete } = state.record
  return chain.edit(async (tx) => {
    if (head.vouchedBy !== 'operator')
      for (const id of tx.chain.claims) if (tx.claim(id)?.hidden) tx.changeClaim(id, () => ({ hidden: undefined }))
    await acceptHead(tx, named)
    if (incomplete && tx.chain.head !== undefined) startReading(tx, {})
  })
}

/** Forgets the announced CIDs that the chain now has. */
export async function dropKnownHints({ chain, state }: Pick<HeadParts, 'chain' | 'state'>): Promise<void> {
  const { hints } = state.record
  if (hints.length === 0) return
  const known = await chain.edit((tx) => Promise.all(hints.map(({ cid }) => isKnownHead(tx, cid))))
  const cids = hints.filter((_, index) => known[index]).map(({ cid }) => cid)
  if (cids.length > 0) state.note({ type: 'hints reached', cids })
}

/** One round of asking a publisher's addresses for its head. */
export class HeadCheck {
  private readonly parts: HeadParts
  /** As it was when the round began. An announce that comes later gets a round of its own. */
  private readonly began: PublisherRecord
  private readonly probes: string[] | undefined
  private check: SyncScope | undefined
  private answered = false
  private answeredAtWorked = false

  /** With `probes`, only those addresses are asked, and their failure counts for nothing. */
  constructor(parts: HeadParts, probes: string[] | undefined) {
    this.parts = parts
    this.began = parts.state.record
    this.probes = probes
    this.check = this.began.check
  }

  /** `isStale` tells whether a command has come since the round began. */
  async run(signal: AbortSignal, isStale: () => boolean): Promise<void> {
    const { client, state } = this.parts
    const { hints, worked, announced, headRetry } = this.began
    state.note({ type: 'round began' })
    await dropKnownHints(this.parts)
    // A round that was only for hints need not ask, once the chain has reached them all.
    const isMoot = hints.length > 0 && this.awaited().length === 0 && !this.check && !headRetry?.error && !this.began.unchecked
    try {
      if (!isMoot) {
        const addresses = [...worked, ...announced].filter(({ address }) => this.probes?.includes(address) ?? true)
        const searching = client.search(addresses, signal, (turn) => this.ask(turn))
        this.expectHint()
        await searching
      }
    } catch (error) {
      if (signal.aborted || (!this.answered && this.probes)) return
      if (!this.answered) return this.fail(error, isStale())
    }
    state.note({ type: 'round ended', isStale: isStale() })
  }

  /** The round's hints that no head has reached yet. */
  private awaited(): string[] {
    const { hints } = this.parts.state.record
    return this.began.hints.map(({ cid }) => cid).filter((cid) => hints.some((hint) => hint.cid === cid))
  }

  /** Fetches the last announced advertisement beside the head. For a healthy, idle publisher that is nearly always the head. */
  private expectHint(): void {
    const { proven, walks } = this.parts.chain.record
    const { worked, headRetry } = this.began
    const hint = this.awaited().at(-1)
    if (hint && proven && walks.length === 0 && !headRetry?.failures && worked.length > 0) this.parts.client.expect(hint, worked[0])
  }

  private fail(error: unknown, isStale: boolean): Promise<void> {
    const { catalog, publisher, reportFailure, state } = this.parts
    const claims = catalog.resident.claimsOfPublisher(publisher)
    return state.dispatch({
      type: 'round failed',
      retry: reportFailure('head', error, (this.began.headRetry?.failures ?? 0) + 1),
      isStale,
      periods: claims.length > 0 ? claims.map((claim) => periodsOf(this.parts, claim)) : [periodsOf(this.parts)],
      othersAnswer: this.othersAnswer()
    })
  }

  /** Whether some other publisher answered when it was last asked. With no other to compare, the fault is taken for this one's. */
  private othersAnswer(): boolean {
    let isAlone = true
    for (const [id, { retired, lastContact, headRetry }] of this.parts.catalog.resident.publishers) {
      if (id === this.parts.publisher || retired || lastContact === undefined) continue
      if (!headRetry?.error) return true
      isAlone = false
    }
    return isAlone
  }

  private async ask(turn: Turn): Promise<void> {
    const { chain, fetcher, publisher } = this.parts
    const { nextWalk } = chain.record
    try {
      const { cid, signer, scope = turn.endpoint.scope } = await fetcher.head(turn.endpoint, turn.signal)
      if (signer !== publisher)
        throw markScope(new IpnidError('ERR_SIGNATURE', `the head is signed by ${signer}, not by the publisher`), scope)
      await this.accept(turn, cid, 'key')
    } catch (error) {
      if (chain.record.proven || !this.isHeadless(error)) throw error
      await this.followHints(turn, error)
    }
    await dropKnownHints(this.parts)
    // Any one address may be a copy that lags, so a poll that finds nothing new asks them all.
    const isEnough = this.began.hints.length > 0 ? this.awaited().length === 0 : chain.record.nextWalk !== nextWalk
    // While none has given a signed head, the next one might.
    if (!isEnough || !chain.record.proven) throw ASK_ON
  }

  private isHeadless(error: unknown): boolean {
    const code = codeOf(error)
    const failures = this.began.headRetry?.failures ?? 0
    return code === 'ERR_NOT_SERVED' || code === 'ERR_MALFORMED' || (code === 'ERR_HTTP_STATUS' && failures >= TRIES_BEFORE_HEADLESS)
  }

  /** A publisher without a signed head shows that it is there by serving an advertisement: an announced one, or else its last. */
  private async followHints(turn: Turn, headError: unknown): Promise<void> {
    const { chain, fetcher } = this.parts
    const { head } = chain.record
    let failure = headError
    let served = false
    for (const cid of [...this.awaited(), ...(head ? [head] : [])]) {
      if (served && cid === head) break
      try {
        await fetcher.advertisements(turn.endpoint, { from: cid, limit: 1, stopAt: [] }, turn.signal, () => {})
      } catch (error) {
        failure = error
        continue
      }
      served = true
      await this.accept(turn, cid, 'anyone')
    }
    if (!served) throw failure
  }

  private async accept(turn: Turn, cid: string, vouchedBy: 'key' | 'anyone'): Promise<void> {
    const { chain, clock, state, tasks } = this.parts
    const { worked, hints } = this.began
    const rank = worked.findIndex(({ address }) => address === turn.address.address)
    const isWalking = chain.record.walks.some((walk) => isDiscovering(walk) && !isGap(walk) && walk.head !== cid)
    // A replayed old head would outrank the chain until the walk under way came down to it.
    if (rank < 0 && this.answeredAtWorked && isWalking) return
    const first = state.record.worked[0]?.address
    turn.proved()
    this.answered = true
    this.answeredAtWorked ||= rank >= 0
    const { check } = this
    this.check = undefined
    const { nextWalk } = chain.record
    // An operator's depth must not cut off what an announce has asked for.
    const depth = hints.length > 0 && !check?.resync ? undefined : check?.depth
    const mayReturn = rank === 0 && (state.record.recheckAt ?? 0) <= clock.now()
    await submitHead(this.parts, { ...check, depth, cid, vouchedBy, mayReturn })
    // The chain has ignored it, so the hint stays until the signed head reaches it.
    if (vouchedBy === 'anyone' && chain.record.proven) return
    const hasMoved = chain.record.nextWalk !== nextWalk
    const isElsewhere = state.record.worked[0]?.address !== first
    await state.dispatch({ type: 'head answered', cid, check, hasMoved, isElsewhere, forkDue: forkDue(chain.record) })
    tasks.changed()
  }
}
