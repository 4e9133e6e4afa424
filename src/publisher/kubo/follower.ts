/** Keeps the sidecar's set equal to what a Kubo pins. A round lists the pins, walks the new ones, and withdraws what none holds. */
import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { addressesFor } from '../announce/local-addresses.js'
import { dialableAddresses, noAddress } from '../sidecar/addresses.js'
import type { Schedule } from '../sidecar/schedule.js'
import type { SidecarParts } from '../sidecar/sidecar.js'
import { PinListing, type Listing } from './listing.js'
import { PAGE_ENTRIES, PinLists, type PinId } from './pin-lists.js'
import type { KuboRpc } from './rpc.js'
import { findUnpinned } from './unpinned.js'
import { Walks } from './walks.js'

/** Kubo tells nobody of a new pin, so it is asked this often. */
const ROUND_MS = 1000
/** Where listing or withdrawing takes long, the pause after it is so many times as long. */
const REST = 4
/** A withdrawal advertises the rest of its contexts anew. The next one waits so long for each such entry, which spares the indexers. */
const REST_PER_MOVED_MS = 0.5
const LONGEST_REST_MS = 10 * 60_000
const CHECK_MS = 3000

export class Follower {
  readonly #lists: PinLists
  readonly #listing: PinListing
  readonly #walks: Walks
  /** Pins of which the set lacks blocks, and which Kubo did not list when that was found. */
  readonly #unrestored = new Set<PinId>()
  #provider = ''
  /** The set's `retirements` when it was last known to have all that the lists do. */
  #checkedAt: number | undefined
  /** Whether the set may have entries that are to go although no pin has gone. */
  #hasStrays = true
  #restsUntil = 0
  /** Undefined before the first round, and empty while Kubo answers. */
  #trouble: string | undefined

  /** `isOnlySource`: what Kubo has provided and does not pin is withdrawn too. */
  constructor(
    private readonly parts: SidecarParts,
    private readonly schedule: Schedule,
    private readonly rpc: KuboRpc,
    private readonly isOnlySource: boolean
  ) {
    this.#lists = new PinLists(parts.db)
    this.#listing = new PinListing(rpc, this.#lists)
    this.#walks = new Walks({ rpc, lists: this.#lists, publish: (multihashes) => this.#publish(multihashes), logger: parts.logger })
  }

  load(): Promise<void> {
    return this.#lists.load()
  }

  /** Rejects if what answers is not a Kubo that may be followed. One that is down may be about to start. */
  async check(): Promise<void> {
    try {
      this.#admit((await this.rpc.identity(AbortSignal.timeout(CHECK_MS))).id)
    } catch (error) {
      if (codeOf(error) === 'ERR_REFUSED') throw error
    }
  }

  /** To be called one call at a time. */
  async round(signal: AbortSignal): Promise<void> {
    const start = performance.now()
    const listing = await this.#list(signal)
    if (listing) this.#walks.want(listing.unwalked)
    const restsUntil = performance.now() + (performance.now() - start) * REST
    // Pins that did not fit into this round are listed as soon as the others are walked.
    do await sleep(ROUND_MS, undefined, { signal })
    while (listing && performance.now() < restsUntil && (listing.isAll || this.#walks.isRunning))
    await this.#walks.save()
    if (listing && !this.#walks.isRunning) await this.#reconcile(listing, signal)
  }

  stop(): Promise<void> {
    return this.#walks.stop()
  }

  /** A data folder keeps to its first Kubo, as another that takes its port has other pins, which may not be meant for these indexers. */
  #admit(id: string): void {
    const { book, settings } = this.parts
    const allowed = settings.providerIds?.length ? settings.providerIds : book.ids
    if (allowed.length === 0 || allowed.includes(id)) return
    throw new IpnidError(
      'ERR_REFUSED',
      `Kubo at ${this.rpc.url} is ${id}, and this data folder publishes for ${allowed.join(' and ')}: ` +
        `use another data folder (IPNID_PATH), or give --provider-id ${id} to publish this one in its place`
    )
  }

  async #list(signal: AbortSignal): Promise<Listing | undefined> {
    const { book, scope, emit, logger } = this.parts
    try {
      const { id, addresses } = await this.rpc.identity(signal)
      this.#admit(id)
      const reachable = addressesFor(scope, dialableAddresses(addresses, undefined))
      if (reachable.length + book.addressesOf(id).length === 0) throw noAddress(id, scope)
      await book.follow(id, reachable)
      if (book.moved().length > 0) this.schedule.noteRequest(this.parts.time.now())
      const listing = await this.#listing.read(signal)
      // Another Kubo may have taken the port meanwhile. The next round judges it.
      if ((await this.rpc.identity(signal)).id !== id) return undefined
      if (this.#trouble !== '' || id !== this.#provider) emit({ event: 'following', url: this.rpc.url, provider: id, pins: listing.count })
      if (id !== this.#provider) [this.#provider, this.#checkedAt, this.#hasStrays] = [id, undefined, true]
      this.#trouble = ''
      return listing
    } catch (error) {
      signal.throwIfAborted()
      const reason = messageOf(error)
      if (reason !== this.#trouble) logger.warn({ reason }, 'cannot follow Kubo for now; what is published stays')
      this.#trouble = reason
      return undefined
    }
  }

  async #publish(multihashes: Uint8Array[]): Promise<void> {
    const { set, time } = this.parts
    await set.provide(this.#provider, multihashes, time.now())
    this.schedule.noteRequest(time.now())
  }

  /** Publishes what a crash or damage has lost, and withdraws. A pin that is not walked yet may hold any block, so withdrawals wait for it. */
  async #reconcile(listing: Listing, signal: AbortSignal): Promise<void> {
    const { set, book, settings } = this.parts
    const [provider, start] = [this.#provider, performance.now()]
    const mayWithdraw = listing.isAll && this.#walks.isDone && start >= this.#restsUntil
    const gone = mayWithdraw ? listing.gone : new Set<PinId>()
    const dropsStrays = mayWithdraw && this.#hasStrays
    const isStray = (id: string): boolean =>
      id === provider ? this.isOnlySource : book.isFollowed(id) && !settings.providerIds?.includes(id)
    if ([...this.#unrestored].some((id) => !listing.absent.has(id))) this.#checkedAt = undefined
    if (gone.size === 0 && !dropsStrays && this.#checkedAt === set.retirements) return

    const moved = await this.schedule.inTurn(async () => {
      const isFull = dropsStrays || this.#checkedAt !== set.retirements
      const doubted = dropsStrays ? set.contexts.filter(({ record }) => isStray(record.provider)) : []
      const missing: Uint8Array[] = []
      const restore = async (multihashes: Uint8Array[], pin: PinId): Promise<void> => {
        if (listing.absent.has(pin)) this.#unrestored.add(pin)
        else if (missing.push(...multihashes) >= PAGE_ENTRIES) await this.#publish(missing.splice(0))
      }
      if (isFull) this.#unrestored.clear()
      const unpinned = await findUnpinned(set, this.#lists, { provider, gone, doubted, onMissing: isFull ? restore : undefined }, signal)
      await this.#publish(missing)
      if (isFull && this.#walks.isDone) await this.schedule.noteRestored(provider)
      const count = await this.schedule.withdraw(unpinned, signal)
      // Withdrawing may come upon a damaged file, whose lost entries the next round must look for.
      this.#checkedAt = [...unpinned.keys()].some(({ isDamaged }) => isDamaged) ? undefined : set.retirements
      return count
    })
    if (dropsStrays) this.#hasStrays = false
    if (gone.size === 0) return
    await this.#lists.delete(gone)
    for (const id of gone) this.#unrestored.delete(id)
    const end = performance.now()
    this.#restsUntil = end + Math.min(Math.max((end - start) * REST, moved * REST_PER_MOVED_MS), LONGEST_REST_MS)
  }
}
