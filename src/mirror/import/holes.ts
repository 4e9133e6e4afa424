/** Asks a chain's publisher for its head, and for the advertisements that the mirror lacks between that and its files. */
import { setTimeout as sleep } from 'node:timers/promises'
import type { Verification } from '../../catalog/records/records.js'
import type { PublisherAddress } from '../../catalog/records/sync-records.js'
import { codeOf } from '../../errors.js'
import { retryAfterOf } from '../../ingest/failures.js'
import { publisherSettings } from '../../ingest/settings.js'
import { type Endpoint, endpointOf } from '../../transport/transport.js'
import { backoff } from '../../util/backoff.js'
import type { ImportDependencies } from './import.js'
import type { Listing } from './listing.js'
import type { ImportedChain } from './order.js'

const TRIES = 5
const WAITS = { retryFirst: 200, retryMax: 2000 }
/** A publisher that asks for a longer wait leaves its hole open. */
const LONGEST_WAIT_MS = 60_000
/** Failures of a head that show a server to be there, which may still have the advertisements. */
const HEADLESS = new Set(['ERR_NOT_SERVED', 'ERR_MALFORMED', 'ERR_HTTP_STATUS'])

export class HoleFiller {
  signedHead?: string
  /** The address that has served something genuine. */
  worked?: PublisherAddress
  /** How many of the chain's segments the filler has yet to pass. A hole below the last one can hide no removal of theirs. */
  private unreached: number

  constructor(
    private readonly chain: ImportedChain,
    private addresses: PublisherAddress[],
    private readonly listing: Listing,
    private readonly dependencies: ImportDependencies
  ) {
    this.unreached = chain.segments
  }

  /** Adds what it gets to the listing. Rejects only for an abort, or a fault of this node. */
  async run(): Promise<void> {
    const { missingHeads, top, isWhole } = this.chain
    await this.readHead()
    if (this.addresses.length === 0) return
    for (const head of [this.signedHead, ...missingHeads])
      if (head !== undefined && !(await this.listing.has(head))) await this.fillFrom(head)
    if (!isWhole && this.unreached > 0) await this.fillFrom(top)
  }

  /** Asks all addresses at once, and keeps those that may serve advertisements. */
  private async readHead(): Promise<void> {
    const { fetcher, signal } = this.dependencies
    const answered = new AbortController()
    const headless: PublisherAddress[] = []
    const ask = async (address: PublisherAddress): Promise<void> => {
      try {
        const { cid, signer } = await fetcher.head(this.endpointOf(address), AbortSignal.any([signal, answered.signal]))
        if (signer !== this.chain.publisher || this.worked) return
        ;[this.signedHead, this.worked] = [cid, address]
        answered.abort()
      } catch (error) {
        if (HEADLESS.has(codeOf(error) ?? '')) headless.push(address)
      }
    }
    await Promise.all(this.addresses.map(ask))
    signal.throwIfAborted()
    this.addresses = this.worked ? [this.worked] : headless
  }

  private async fillFrom(start: string): Promise<void> {
    const { report, signal } = this.dependencies
    let isBelowFile = false
    for (let cid: string | undefined = start; cid !== undefined;) {
      signal.throwIfAborted()
      const listed = await this.listing.get(cid)
      if (listed?.fetched) return
      if (!listed && isBelowFile && --this.unreached <= 0) return
      isBelowFile = listed !== undefined
      const fetched: Verification | undefined = listed ? undefined : await this.fetch(cid)
      if (fetched) {
        await this.listing.add([
          { cid, modified: 0, previous: fetched.previous, signer: fetched.signer, provider: fetched.provider, fetched }
        ])
        report.filled++
      }
      cid = (listed ?? fetched)?.previous
    }
    if (isBelowFile) this.unreached--
  }

  private async fetch(from: string): Promise<Verification | undefined> {
    const { catalog, config, fetcher, signal } = this.dependencies
    const { requestsPerSecond } = publisherSettings(config().ingest, catalog.resident, this.chain.publisher)
    for (const address of this.addresses) {
      for (let tries = 1; tries <= TRIES; tries++) {
        if (requestsPerSecond > 0) await sleep(1000 / requestsPerSecond, undefined, { signal })
        try {
          let found: Verification | undefined
          await fetcher.advertisements(this.endpointOf(address), { from, limit: 1, stopAt: [] }, signal, (batch) => {
            found ??= batch.at(0)?.verification
          })
          this.addresses = [(this.worked = address)]
          return found
        } catch (error) {
          signal.throwIfAborted()
          const wait = Math.max(retryAfterOf(error), backoff(WAITS, tries, Math.random()))
          if (codeOf(error) === 'ERR_NOT_SERVED' || wait > LONGEST_WAIT_MS || tries === TRIES) break
          await sleep(wait, undefined, { signal })
        }
      }
    }
    return undefined
  }

  private endpointOf(address: PublisherAddress): Endpoint {
    return endpointOf(this.chain.publisher, address, this.dependencies.config().policy.dialPrivate)
  }
}
