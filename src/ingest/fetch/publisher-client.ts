import type { PublisherAddress } from '../../catalog/records/sync-records.js'
import { codeOf } from '../../errors.js'
import { markScope, scopeOf } from '../../scope.js'
import { type Endpoint, endpointOf, FetchError } from '../../transport/transport.js'
import { sleep, type Timer } from '../../util/clock.js'
import { addressOfError, retryAfterOf } from '../failures.js'
import type { VerifiedAdvertisement } from './fetcher.js'
import { RequestWindow } from './request-window.js'
import type { Runner } from '../sync/runner.js'

/** The least time that an address has to answer before the next one is asked as well. */
const MIN_PATIENCE_MS = 300
/** Anyone can announce any block of a publisher, so `expect` fetches no block larger than this. */
const EARLY_BYTES = 16 * 1024
/** With a list of its chain, a publisher may get this many times `ingest.concurrency` requests at once. */
const WIDEST_WINDOW = 8

/** One address's turn in a search. */
export interface Turn {
  address: PublisherAddress
  endpoint: Endpoint
  signal: AbortSignal
  /** The address has begun to answer, so no other is asked unless it fails. */
  responded: () => void
  /** The address has served something genuine. With `more`, further blocks are to come, so it may yet turn out slow. */
  proved: (more?: boolean) => void
}

/** How far the request to one address has got. */
type TurnState = 'sent' | 'responded' | 'proved'

const ignore = (): void => {}

/** Whether a failure may mean that the publisher has too much to do. */
function isStrain(error: unknown): boolean {
  return error instanceof FetchError && ['ERR_HTTP_STATUS', 'ERR_CONNECTION', 'ERR_STALLED'].includes(error.code)
}

/** Asks a publisher at whichever of its addresses works, at the rate that it and the configuration allow. */
export class PublisherClient {
  private nextRequest = 0
  private latency = 0
  private largestEntries?: number
  private window?: RequestWindow
  private early?: { cid: string; fetched: Promise<VerifiedAdvertisement | undefined>; isPending: boolean }

  constructor(private readonly runner: Runner) {}

  /** After how many milliseconds a response of this publisher counts as slow. */
  get patience(): number {
    return Math.max(MIN_PATIENCE_MS, 4 * this.latency)
  }

  /** The size of this publisher's larger recent blocks of entries. Until one has come, any size is possible. */
  get entriesBytes(): number {
    return this.largestEntries ?? Infinity
  }

  noteEntries(bytes: number): void {
    this.largestEntries = Math.max(bytes, 0.9 * (this.largestEntries ?? 0))
  }

  /** How many advertisements may have their entries fetched at once. These must keep up with a walk that goes by a list. */
  get concurrency(): number {
    return Math.max(this.runner.settings.concurrency, this.window?.size ?? 0)
  }

  /** For a walk that has a list of the chain: how many advertisements it may now fetch at once. */
  openWindow(): number {
    this.window ??= new RequestWindow(() => {
      const { concurrency, requestsPerSecond } = this.runner.settings
      // More than the rate lets out in a round trip would only stand in line, ahead of the requests for a new head.
      return Math.min(
        WIDEST_WINDOW * concurrency,
        requestsPerSecond > 0 ? 1 + Math.ceil((requestsPerSecond * this.latency) / 1000) : Infinity
      )
    })
    return this.window.size
  }

  /** Fetches an advertisement that a walk may soon ask for, to save it a round trip. Until then it counts for nothing, nor does a failure. */
  expect(cid: string, address: PublisherAddress): void {
    if (this.early?.isPending || this.early?.cid === cid) return
    const { runner } = this
    const { fetcher } = runner.deps
    let result: VerifiedAdvertisement | undefined
    const ask = ({ endpoint, signal }: Turn): Promise<void> =>
      fetcher.advertisements(endpoint, { from: cid, limit: 1, stopAt: [], maxBytes: EARLY_BYTES }, signal, ([first]) => (result = first))
    const settled = (): VerifiedAdvertisement | undefined => {
      early.isPending = false
      return result
    }
    const early = { cid, fetched: this.askAt(address, [], runner.signal, ignore, ask).then(settled, settled), isPending: true }
    this.early = early
  }

  /** What `expect` has fetched, once. */
  expected(cid: string): Promise<VerifiedAdvertisement | undefined> | undefined {
    const { early } = this
    if (early?.cid !== cid) return undefined
    this.early = undefined
    return early.fetched
  }

  /**
   * The first result that `ask` gives. Addresses are asked in order, the next when one fails or is slow to answer.
   * When all fail it rejects with the first address's error, as anyone may have announced the later ones.
   * A shortage on this node outranks that error, as it left an address untried.
   */
  search<T>(addresses: PublisherAddress[], signal: AbortSignal, ask: (turn: Turn) => Promise<T>): Promise<T> {
    if (addresses.length === 0) return Promise.reject(new FetchError('ERR_UNSUPPORTED', 'no address of the publisher is known'))
    if (addresses.length === 1) return this.askAt(addresses[0], [], signal, ignore, ask)
    return this.race(addresses, signal, ask)
  }

  private async race<T>(addresses: PublisherAddress[], signal: AbortSignal, ask: (turn: Turn) => Promise<T>): Promise<T> {
    signal.throwIfAborted()
    const { promise, resolve, reject } = Promise.withResolvers<T>()
    const running = new Map<number, AbortController>()
    const errors: unknown[] = []
    const sound = new Set<PublisherAddress>()
    let next = 0
    let timer: Timer | undefined
    const askNext = (): void => {
      timer?.cancel()
      if (next === addresses.length) return
      const index = next++
      const controller = new AbortController()
      running.set(index, controller)
      const onState = (state: TurnState): void => {
        if (state === 'proved') sound.add(addresses[index])
        if (index !== next - 1) return
        timer?.cancel()
        if (state === 'sent' && next < addresses.length) timer = this.runner.clock.after(this.patience, askNext)
      }
      // An address that has asked us to wait is as good as slow.
      if (this.closedFor(addresses[index].address) > 0) onState('sent')
      const passedOver = {
        [Symbol.iterator]: () =>
          addresses
            .slice(0, index)
            .filter((address) => !sound.has(address))
            .values()
      }
      this.askAt(addresses[index], passedOver, controller.signal, onState, ask).then(
        (result) => {
          running.delete(index)
          resolve(result)
        },
        (error: unknown) => {
          running.delete(index)
          errors[index] = error
          if (index === next - 1) askNext()
          if (running.size === 0) reject(errors.find((each) => codeOf(each) === 'ERR_SHORTAGE') ?? errors[0])
        }
      )
    }
    const abort = (): void => reject(signal.reason)
    signal.addEventListener('abort', abort)
    askNext()
    try {
      return await promise
    } finally {
      next = addresses.length
      timer?.cancel()
      signal.removeEventListener('abort', abort)
      for (const controller of running.values()) controller.abort()
    }
  }

  /** One address's turn. `passedOver` are the addresses that were asked before it, and have not proved themselves. */
  private async askAt<T>(
    address: PublisherAddress,
    passedOver: Iterable<PublisherAddress>,
    signal: AbortSignal,
    onState: (state: TurnState) => void,
    ask: (turn: Turn) => Promise<T>
  ): Promise<T> {
    const { runner } = this
    const { clock, publisher } = runner
    const { config } = runner.deps
    if (runner.record.closed || runner.settings.requestsPerSecond > 0) await this.pace(address.address, signal)
    const start = clock.now()
    const endpoint = endpointOf(publisher, address, config().policy.dialPrivate)
    const report = this.window?.begin()
    let isTimed = false
    const responded = (): void => {
      if (!isTimed) this.latency += (clock.now() - start - this.latency) / (this.latency === 0 ? 1 : 4)
      if (!isTimed) report?.({ ms: clock.now() - start })
      isTimed = true
      onState('responded')
    }
    const proved = (more = false): void => {
      signal.throwIfAborted()
      responded()
      onState('proved')
      if (more) onState('sent')
      if (runner.record.worked[0]?.address !== address.address)
        runner.note({ type: 'address worked', address, passedOver: [...passedOver] })
    }
    onState('sent')
    try {
      return await ask({ address, endpoint, signal, responded, proved })
    } catch (error) {
      const wait = retryAfterOf(error)
      if (wait > 0 && !signal.aborted) runner.note({ type: 'address closed', address: address.address, wait })
      if (!signal.aborted && isStrain(error)) report?.(wait > 0 ? 'told to wait' : 'failed')
      if (error instanceof Error) addressOfError.set(error, address.address)
      throw signal.aborted || scopeOf(error) ? error : markScope(error, endpoint.scope)
    }
  }

  /** How much longer an address's `Retry-After` holds. */
  private closedFor(address: string): number {
    const { runner } = this
    const { clock } = runner
    return (runner.record.closed?.find((each) => each.address === address)?.until ?? 0) - clock.now()
  }

  /** Waits out an address's `Retry-After`, and then for a turn under `requestsPerSecond`. */
  private async pace(address: string, signal: AbortSignal): Promise<void> {
    const { runner } = this
    const { clock } = runner
    for (let wait = this.closedFor(address); wait > 0; wait = this.closedFor(address)) await sleep(clock, wait, signal)
    const rate = runner.settings.requestsPerSecond
    if (rate === 0) return
    const now = clock.now()
    const turn = Math.max(now, this.nextRequest)
    this.nextRequest = turn + 1000 / rate
    if (turn > now) await sleep(clock, turn - now, signal)
    if (this.closedFor(address) > 0) await this.pace(address, signal)
  }
}
