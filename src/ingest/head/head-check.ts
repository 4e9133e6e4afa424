/** Finds out where a publisher's chain now starts. docs/design.md gives the rules in prose. */
import { acceptHead, type Head, isKnownHead } from '../../catalog/chain/heads.js'
import { forkDue, startReading } from '../../catalog/chain/readings.js'
import type { PublisherRecord, SyncScope } from '../../catalog/records/sync-records.js'
import { isDiscovering, isGap } from '../../catalog/chain/walk-list.js'
import { codeOf, IpnidError } from '../../errors.js'
import { markScope } from '../../scope.js'
import type { Turn } from '../fetch/publisher-client.js'
import { periodsOf } from '../sync/providers.js'
import type { Runner } from '../sync/runner.js'

/** After this many HTTP errors in a row for its head, a publisher is taken to serve no head. */
const TRIES_BEFORE_HEADLESS = 3

/** Thrown to pass the search on to the next address. It is never reported. */
const ASK_ON = markScope(new IpnidError('ERR_HEAD_BEHIND', 'the head has not reached the announced advertisement'), 'public')

/** Hands a head to the chain. It shows that the publisher is there, so providers that silence has hidden or removed come back. */
export function submitHead(runner: Runner, head: Head): Promise<void> {
  const { incomplete } = runner.record
  return runner.chain.edit(async (tx) => {
    if (head.vouchedBy !== 'operator')
      for (const id of tx.chain.claims) if (tx.claim(id)?.hidden) tx.changeClaim(id, () => ({ hidden: undefined }))
    await acceptHead(tx, head)
    if (incomplete && tx.chain.head !== undefined) startReading(tx, {})
  })
}

/** Forgets the announced CIDs that the chain now has. */
export async function dropKnownHints(runner: Runner): Promise<void> {
  const { hints } = runner.record
  if (hints.every(({ cid }) => runner.chain.lacks(cid))) return
  const known = await runner.chain.edit((tx) => Promise.all(hints.map(({ cid }) => isKnownHead(tx, cid))))
  const cids = hints.filter((_, index) => known[index]).map(({ cid }) => cid)
  if (cids.length > 0) runner.note({ type: 'hints reached', cids })
}

/** One round of asking a publisher's addresses for its head. */
export class HeadCheck {
  /** The publisher's record as it was when the round began. An announce that comes later gets a round of its own. */
  private readonly began: PublisherRecord
  private check: SyncScope | undefined
  private answered = false
  private answeredAtWorked = false

  /** With `probes`, only those addresses are asked, and their failure counts for nothing. */
  constructor(
    private readonly runner: Runner,
    private readonly probes: string[] | undefined
  ) {
    this.began = runner.record
    this.check = this.began.check
  }

  /** `isStale` tells whether a command has come since the round began. */
  async run(signal: AbortSignal, isStale: () => boolean): Promise<void> {
    const { runner } = this
    const { client } = runner
    const { hints, worked, announced, headRetry } = this.began
    runner.note({ type: 'round began' })
    await dropKnownHints(this.runner)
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
    runner.note({ type: 'round ended', isStale: isStale() })
  }

  /** The round's hints that no head has reached yet. */
  private awaited(): string[] {
    const { hints } = this.runner.record
    return this.began.hints.map(({ cid }) => cid).filter((cid) => hints.some((hint) => hint.cid === cid))
  }

  /** Fetches the last announced advertisement while the head is being asked for. It is nearly always the head, so this saves a round trip. */
  private expectHint(): void {
    const { proven, walks } = this.runner.chain.record
    const { worked, headRetry } = this.began
    const hint = this.awaited().at(-1)
    if (hint && proven && walks.length === 0 && !headRetry?.failures && worked.length > 0) this.runner.client.expect(hint, worked[0])
  }

  private fail(error: unknown, isStale: boolean): Promise<void> {
    const { runner } = this
    const { publisher } = runner
    const { catalog } = runner.deps
    const claims = catalog.resident.claimsOfPublisher(publisher)
    return runner.dispatch({
      type: 'round failed',
      retry: runner.reportFailure('head', error, (this.began.headRetry?.failures ?? 0) + 1),
      isStale,
      periods: claims.length > 0 ? claims.map((claim) => periodsOf(this.runner, claim)) : [periodsOf(this.runner)],
      othersAnswer: this.othersAnswer()
    })
  }

  /** Whether some other publisher answered when it was last asked. With no other to compare, the fault is taken for this one's. */
  private othersAnswer(): boolean {
    let isAlone = true
    for (const [id, { retired, lastContact, headRetry }] of this.runner.deps.catalog.resident.publishers) {
      if (id === this.runner.publisher || retired || lastContact === undefined) continue
      if (!headRetry?.error) return true
      isAlone = false
    }
    return isAlone
  }

  private async ask(turn: Turn): Promise<void> {
    const { chain, publisher } = this.runner
    const { fetcher } = this.runner.deps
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
    await dropKnownHints(this.runner)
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
    const { chain } = this.runner
    const { fetcher } = this.runner.deps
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
    const { runner } = this
    const { chain, clock } = runner
    const { worked, hints } = this.began
    const rank = worked.findIndex(({ address }) => address === turn.address.address)
    const isWalking = chain.record.walks.some((walk) => isDiscovering(walk) && !isGap(walk) && walk.head !== cid)
    // A replayed old head would outrank the chain until the walk under way came down to it.
    if (rank < 0 && this.answeredAtWorked && isWalking) return
    const first = runner.record.worked[0]?.address
    turn.proved()
    this.answered = true
    this.answeredAtWorked ||= rank >= 0
    const { check } = this
    this.check = undefined
    const { nextWalk } = chain.record
    // An operator's depth must not cut off what an announce has asked for.
    const depth = hints.length > 0 && !check?.resync ? undefined : check?.depth
    const mayReturn = rank === 0 && (runner.record.recheckAt ?? 0) <= clock.now()
    await submitHead(this.runner, { ...check, depth, cid, vouchedBy, mayReturn })
    // A chain with a signed head ignores an unsigned one, so the hint stays until the signed head reaches it.
    if (vouchedBy === 'anyone' && chain.record.proven) return
    const hasMoved = chain.record.nextWalk !== nextWalk
    const isElsewhere = runner.record.worked[0]?.address !== first
    await runner.dispatch({ type: 'head answered', cid, check, hasMoved, isElsewhere, forkDue: forkDue(chain.record) })
    runner.startDueWorkSoon()
  }
}
