/** Finds out where a publisher's chain now starts. docs/trust.md gives the rules in prose. */
import type { PublisherAddress, SyncScope } from '../../catalog/sync-records.js'
import { isGap, knownAd, startWalk } from '../../catalog/walks.js'
import { codeOf, IpnidError } from '../../errors.js'
import { checkBlock } from '../../protocol/block.js'
import { verifyHead } from '../../protocol/head.js'
import { parseLink } from '../../protocol/link.js'
import type { Assignment, Hurry } from '../sync/assignment.js'
import { backoff } from '../settings.js'
import { noteSilence, showProviders } from '../sync/silence.js'
import type { PublisherClient, Turn } from '../publisher-client.js'

/** An announced CID that the head has not reached in this time is given up. */
const HINT_LIFETIME_MS = 3_600_000
/** A publisher whose head gives an error status this often in a row is taken to have none. */
const TRIES_BEFORE_HEADLESS = 3

/** Passes the search on to the next address. */
const ASK_ON = new IpnidError('ERR_HEAD_BEHIND', 'the head has not reached the announced advertisement')

/** Who says that a CID is the publisher's head. */
export type Voucher = 'key' | 'operator' | 'anyone'

/** Starts the walk that a head calls for. False if it has to wait for room. */
export async function acceptHead(assignment: Assignment, cid: string, voucher: Voucher, order: SyncScope = {}): Promise<boolean> {
  const { incomplete } = assignment.record
  const started = await assignment.chain.edit(async (tx) => {
    const { proven, hearsay, nextWalk } = tx.chain
    if (voucher !== 'operator') showProviders(tx)
    if (voucher === 'key' && !proven) tx.changeChain({ proven: true })
    const started = await startWalk(tx, cid, { ...order, afresh: (voucher === 'key' && hearsay) || incomplete })
    if (voucher === 'anyone' && tx.chain.nextWalk !== nextWalk) tx.changeChain({ hearsay: true })
    return started
  })
  if (incomplete) assignment.update({ incomplete: undefined })
  return started
}

/** One round of asking a publisher's addresses for its head. */
export class HeadCheck {
  private readonly assignment: Assignment
  private readonly source: PublisherClient
  private readonly hurry: Hurry
  /** What was wanted when the round began. An announce that comes later gets a round of its own. */
  private readonly hints: string[]
  private readonly check: SyncScope | undefined
  private readonly worked: PublisherAddress[]
  private readonly failures: number
  private readonly reached = new Set<string>()
  private answered = false
  private checked = false
  private answeredAtWorked = false

  constructor(assignment: Assignment, source: PublisherClient, hurry: Hurry) {
    const { hints, check, worked, headRetry } = assignment.record
    this.assignment = assignment
    this.source = source
    this.hurry = hurry
    this.hints = hints.map(({ cid }) => cid)
    this.check = check
    this.worked = worked
    this.failures = headRetry?.failures ?? 0
  }

  /** `isStale` tells whether an order has come since the round began. */
  async run(signal: AbortSignal, isStale: () => boolean): Promise<void> {
    const { assignment } = this
    const isPoll = this.hints.length === 0 && !this.check
    await this.dropKnownHints()
    if (!isPoll && !this.check && this.reached.size === this.hints.length && !assignment.record.headRetry?.error)
      return this.conclude(isStale())
    try {
      const searching = this.source.search([...this.worked, ...assignment.record.announced], signal, (turn) => this.ask(turn))
      this.expectHint()
      await searching
    } catch (error) {
      if (signal.aborted) return
      if (!this.answered) {
        const retry = assignment.failed('head', error, this.failures + 1)
        return noteSilence(assignment, isStale() ? { ...retry, due: 0 } : retry)
      }
    }
    this.conclude(isStale())
  }

  /** The head of a publisher that is well and has nothing under way is nearly always what was announced last. */
  private expectHint(): void {
    const { proven, walks } = this.assignment.chain.record
    const hint = this.hints.at(-1)
    if (hint && !this.reached.has(hint) && proven && walks.length === 0 && this.failures === 0 && this.worked.length > 0)
      this.source.expect(hint, this.worked[0])
  }

  private conclude(isStale: boolean): void {
    const { record, settings } = this.assignment
    const hints = record.hints.filter(({ time }) => Date.now() - time < HINT_LIFETIME_MS)
    const isBehind = !isStale && (hints.length > 0 || record.check !== undefined)
    const failures = this.failures + 1
    this.assignment.update({ hints, headRetry: isBehind ? { failures, due: Date.now() + backoff(settings, failures) } : undefined })
  }

  private async ask(turn: Turn): Promise<void> {
    const { assignment } = this
    const { head } = assignment.chain.record
    try {
      const signed = await verifyHead(await assignment.parts.transport.head(turn.endpoint, turn.signal))
      if (signed.signer !== assignment.publisher)
        throw new IpnidError('ERR_SIGNATURE', `the head is signed by ${signed.signer}, not by the publisher`)
      await this.take(turn, signed.cid.toString(), 'key')
    } catch (error) {
      if (assignment.chain.record.proven || !this.isHeadless(error)) throw error
      await this.followHints(turn, error)
    }
    await this.dropKnownHints()
    // Any one address may be a copy that lags, so a poll that finds nothing new asks them all.
    const isEnough =
      this.hints.length > 0
        ? this.reached.size === this.hints.length
        : assignment.chain.record.walks.some((walk) => !walk.retry && walk.head !== head)
    // While none has given a signed head, the next one might.
    if (!isEnough || !assignment.chain.record.proven) throw ASK_ON
  }

  private isHeadless(error: unknown): boolean {
    const code = codeOf(error)
    return code === 'ERR_NOT_SERVED' || code === 'ERR_MALFORMED' || (code === 'ERR_HTTP_STATUS' && this.failures >= TRIES_BEFORE_HEADLESS)
  }

  /** A publisher without a signed head shows that it is there by serving an advertisement: an announced one, or else its last. */
  private async followHints(turn: Turn, headError: unknown): Promise<void> {
    const { transport } = this.assignment.parts
    const { head } = this.assignment.chain.record
    let failure = headError
    let served = false
    for (const name of [...this.hints, ...(head ? [head] : [])]) {
      if (this.reached.has(name) && name !== head) continue
      if (served && name === head) break
      try {
        const cid = parseLink(name)
        checkBlock(cid, await transport.block(turn.endpoint, cid, 'Advertisement', turn.signal))
      } catch (error) {
        failure = error
        continue
      }
      served = true
      await this.take(turn, name, 'anyone')
    }
    if (!served) throw failure
  }

  private async take(turn: Turn, cid: string, voucher: Voucher): Promise<void> {
    const { assignment } = this
    const hasWorked = this.worked.some(({ address }) => address === turn.address.address)
    // A replayed old head would outrank the chain until the walk under way came down to it.
    if (!hasWorked && this.answeredAtWorked && assignment.chain.record.walks.some((walk) => !isGap(walk) && walk.head !== cid)) return
    const { worked, headRetry, silentSince } = assignment.record
    turn.proved()
    const hasRecovered =
      headRetry?.error !== undefined || silentSince !== undefined || assignment.record.worked[0]?.address !== worked[0]?.address
    this.answered = true
    this.answeredAtWorked ||= hasWorked
    const order = this.checked ? undefined : this.check
    this.checked = true
    if (await acceptHead(assignment, cid, voucher, order)) this.reach(cid)
    else this.checked = false
    assignment.update({
      lastContact: Date.now(),
      silentSince: undefined,
      suspended: undefined,
      headRetry: headRetry && { ...headRetry, error: undefined },
      check: this.checked && assignment.record.check === this.check ? undefined : assignment.record.check
    })
    if (hasRecovered || order) await this.hurry(hasRecovered)
    this.assignment.changed()
  }

  private reach(cid: string): void {
    if (this.hints.includes(cid)) this.reached.add(cid)
    const { hints } = this.assignment.record
    if (hints.some((hint) => hint.cid === cid)) this.assignment.update({ hints: hints.filter((hint) => hint.cid !== cid) })
  }

  private async dropKnownHints(): Promise<void> {
    for (const cid of this.hints) {
      if (!this.reached.has(cid) && (await this.assignment.chain.edit((tx) => knownAd(tx, cid)))) this.reach(cid)
    }
  }
}
