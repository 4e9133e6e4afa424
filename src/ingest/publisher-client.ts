import { setTimeout as sleep } from 'node:timers/promises'
import type { CID } from 'multiformats/cid'
import type { PublisherAddress } from '../catalog/sync-records.js'
import { linkText, parseLink } from '../protocol/link.js'
import { type BlockKind, type Endpoint, FetchError } from '../transport/transport.js'
import { withWorking } from './sync/addresses.js'
import { addressOfError, type Assignment, MAX_RETRY_AFTER_MS } from './sync/assignment.js'

/** The least time that an address has to answer before the next one is asked as well. */
const MIN_PATIENCE_MS = 300
/** Anyone can announce any block of a publisher, so little is fetched on an announce's word. */
const EARLY_BYTES = 16 * 1024

/** One address's turn in a search. */
export interface Turn {
  address: PublisherAddress
  endpoint: Endpoint
  signal: AbortSignal
  /** The address has begun to answer, so no other is asked unless it fails. */
  responded: () => void
  /** The address has served something genuine. */
  proved: () => void
}

/** Asks a publisher at whichever of its addresses works, at the rate that it and the configuration allow. */
export class PublisherClient {
  private readonly assignment: Assignment
  /** When each address said to come back. */
  private readonly closedUntil = new Map<string, number>()
  private nextRequest = 0
  private latency = 0
  private early?: { cid: string; address: string; bytes: Promise<Uint8Array | undefined>; isPending: boolean }

  constructor(assignment: Assignment) {
    this.assignment = assignment
  }

  /** A wait for a response that is long for this publisher. */
  get patience(): number {
    return Math.max(MIN_PATIENCE_MS, 4 * this.latency)
  }

  /** `read` checks the bytes; if it throws, the next address is asked. `onWait` is told true as a request goes out, and false at its response. */
  block<T>(
    cid: CID,
    kind: BlockKind,
    read: (bytes: Uint8Array) => T | Promise<T>,
    signal: AbortSignal,
    onWait?: (waiting: boolean) => void
  ): Promise<T> {
    return this.search(this.assignment.record.worked, signal, async (turn) => {
      onWait?.(true)
      const early = kind === 'Advertisement' && this.early && (await this.takeEarly(cid, turn.address))
      const bytes =
        early ||
        (await this.assignment.parts.transport.block(turn.endpoint, cid, kind, turn.signal, () => {
          turn.responded()
          onWait?.(false)
        }))
      const result = await read(bytes)
      turn.proved()
      return result
    })
  }

  /** Fetches an advertisement that a walk may soon ask for, to save it a round trip. Until then its bytes count for nothing, nor does a failure. */
  expect(cid: string, address: PublisherAddress): void {
    if (this.early?.isPending || this.early?.cid === cid) return
    const {
      parts: { transport },
      signal
    } = this.assignment
    const ask = ({ endpoint }: Turn): Promise<Uint8Array> =>
      transport.block(endpoint, parseLink(cid), 'Advertisement', signal, undefined, EARLY_BYTES)
    const bytes = this.take(address, [], signal, () => {}, ask).catch(() => undefined)
    const early = { cid, address: address.address, bytes, isPending: true }
    this.early = early
    void bytes.then(() => (early.isPending = false))
  }

  /**
   * The first result that `ask` gives. Addresses are asked in order, the next when one fails or is slow to answer.
   * When all fail it rejects with the first address's error, so a stranger's address never speaks for the publisher.
   */
  search<T>(addresses: PublisherAddress[], signal: AbortSignal, ask: (turn: Turn) => Promise<T>): Promise<T> {
    if (addresses.length === 0) return Promise.reject(new FetchError('ERR_UNSUPPORTED', 'no address of the publisher is known'))
    if (addresses.length === 1) return this.take(addresses[0], [], signal, () => {}, ask)
    return this.race(addresses, signal, ask)
  }

  private async takeEarly(cid: CID, { address }: PublisherAddress): Promise<Uint8Array | undefined> {
    const { early } = this
    if (early?.address !== address || early.cid !== linkText(cid)) return undefined
    this.early = undefined
    const bytes = await early.bytes
    if (!bytes) await this.pace(address, this.assignment.signal)
    return bytes
  }

  private async race<T>(addresses: PublisherAddress[], signal: AbortSignal, ask: (turn: Turn) => Promise<T>): Promise<T> {
    signal.throwIfAborted()
    const { promise, resolve, reject } = Promise.withResolvers<T>()
    const running = new Map<number, AbortController>()
    const errors: unknown[] = []
    const sound = new Set<PublisherAddress>()
    let next = 0
    let timer: NodeJS.Timeout | undefined
    const askNext = (): void => {
      clearTimeout(timer)
      if (next === addresses.length) return
      const index = next++
      const controller = new AbortController()
      running.set(index, controller)
      const onState = (state: 'sent' | 'responded' | 'proved'): void => {
        if (state === 'proved') sound.add(addresses[index])
        if (index !== next - 1) return
        clearTimeout(timer)
        if (state === 'sent') timer = setTimeout(askNext, this.patience)
      }
      // An address that has asked us to wait is as good as slow.
      if (this.closedUntil.has(addresses[index].address)) onState('sent')
      const passedOver = {
        [Symbol.iterator]: () =>
          addresses
            .slice(0, index)
            .filter((address) => !sound.has(address))
            .values()
      }
      this.take(addresses[index], passedOver, controller.signal, onState, ask).then(
        (result) => {
          running.delete(index)
          resolve(result)
        },
        (error: unknown) => {
          running.delete(index)
          errors[index] = error
          if (index === next - 1) askNext()
          if (running.size === 0) reject(errors[0])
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
      clearTimeout(timer)
      signal.removeEventListener('abort', abort)
      for (const controller of running.values()) controller.abort()
    }
  }

  private async take<T>(
    address: PublisherAddress,
    passedOver: Iterable<PublisherAddress>,
    signal: AbortSignal,
    onState: (state: 'sent' | 'responded' | 'proved') => void,
    ask: (turn: Turn) => Promise<T>
  ): Promise<T> {
    const { assignment } = this
    if (this.closedUntil.size > 0 || assignment.settings.requestsPerSecond > 0) await this.pace(address.address, signal)
    const start = performance.now()
    const endpoint = {
      publisher: assignment.publisher,
      address: address.address || undefined,
      local: address.local || assignment.parts.config().policy.dialPrivate
    }
    let waited: number | undefined
    const responded = (): void => {
      waited = performance.now() - start
      onState('responded')
    }
    const proved = (): void => {
      signal.throwIfAborted()
      onState('proved')
      this.latency += ((waited ?? performance.now() - start) - this.latency) / (this.latency === 0 ? 1 : 4)
      const { record } = assignment
      if (record.worked[0]?.address !== address.address) assignment.update(withWorking(record, address, [...passedOver]))
    }
    onState('sent')
    try {
      return await ask({ address, endpoint, signal, responded, proved })
    } catch (error) {
      if (error instanceof FetchError && error.retryAfter)
        this.closedUntil.set(address.address, Date.now() + Math.min(error.retryAfter, MAX_RETRY_AFTER_MS))
      if (error instanceof Error) addressOfError.set(error, address.address)
      throw error
    }
  }

  private async pace(address: string, signal: AbortSignal): Promise<void> {
    for (let until = this.closedUntil.get(address); until !== undefined; until = this.closedUntil.get(address)) {
      if (until <= Date.now()) this.closedUntil.delete(address)
      else await sleep(until - Date.now(), undefined, { signal })
    }
    const rate = this.assignment.settings.requestsPerSecond
    if (rate === 0) return
    const now = performance.now()
    const turn = Math.max(now, this.nextRequest)
    this.nextRequest = turn + 1000 / rate
    if (turn > now) await sleep(turn - now, undefined, { signal })
  }
}
