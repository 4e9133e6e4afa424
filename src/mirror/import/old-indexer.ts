/** Asks the indexer that wrote a mirror which providers and content it still has, as the mirror may lack removals and updates. */
import { setTimeout as sleep } from 'node:timers/promises'
import { base58btc } from 'multiformats/bases/base58'
import { z } from 'zod'
import type { PublisherAddress } from '../../catalog/records/sync-records.js'
import { IpnidError, messageOf } from '../../errors.js'
import { retryAfterOf } from '../../ingest/failures.js'
import { addrInfo, dialAddresses, LARGEST_LIST } from '../../ingest/follow/import-publishers.js'
import { type Answer, RemoteIndexer } from '../../ingest/follow/remote-indexer.js'
import { eachMultihash, type MultihashBatch } from '../../protocol/ipld/multihash.js'
import { mapConcurrently } from '../concurrency.js'
import { backoff } from '../../util/backoff.js'
import { type OldProvider, oldProviderOf, providersShape } from './old-providers.js'
import { type Found, privateLookup } from './private-lookup.js'

/** An indexer may have dropped some of a context's multihashes, so this many are asked for before it counts as removed. */
const SAMPLES = 3
const ASKED_AT_ONCE = 16
const IDENTITY = 0x00
const TRIES = 5
const WAITS = { retryFirst: 200, retryMax: 2000 }

/** How a server, or a proxy before it, says that it has no reader privacy. storetheindex says 404. */
const NOT_OFFERED = [400, 403, 405, 501]

const result = z.object({ ContextID: z.string().nullish(), Metadata: z.string().nullish(), Provider: addrInfo })
const answerShape = z.object({ MultihashResults: z.array(z.object({ ProviderResults: z.array(result) })) })

const jsonOf = ({ status, text }: Answer): unknown => (status === 200 ? JSON.parse(text) : undefined)

/** Multihashes from all over the batch. Identity multihashes are skipped, as indexers do not store them. */
export function samplesOf(batch: MultihashBatch): Uint8Array[] {
  const usable = [...eachMultihash(batch)].filter(([code]) => code !== IDENTITY)
  return usable.filter((_, index) => index % Math.ceil(usable.length / SAMPLES) === 0)
}

export class OldIndexer {
  /** Whether it has found any multihash. One that keeps its index in dhstore lists its providers, and answers 404 to every plain lookup. */
  hasFound = false
  /** All that it lists. */
  readonly providers = new Map<string, OldProvider>()
  readonly publishers = new Map<string, PublisherAddress[]>()
  private readonly remote: RemoteIndexer
  private readonly dhstore?: RemoteIndexer
  /** Whether its find server may answer lookups with reader privacy, as one in front of dhstore does. */
  private mayBePrivate = true

  constructor(
    url: string,
    dhstoreUrl: string | undefined,
    private readonly signal: AbortSignal
  ) {
    this.remote = new RemoteIndexer(url)
    if (dhstoreUrl !== undefined) this.dhstore = new RemoteIndexer(dhstoreUrl)
  }

  /** Reads its providers. A server that is no indexer is refused here. */
  async open(): Promise<void> {
    const answer = await this.ask(this.remote, '/providers')
    const providers = await this.reading(this.remote, async () => providersShape.optional().parse(jsonOf(answer)))
    if (!providers?.length) throw this.failure("it lists no providers; is that the old indexer's find port?")
    for (const listed of providers) {
      const { AddrInfo, Publisher } = listed
      this.providers.set(AddrInfo.ID, oldProviderOf(listed))
      if (Publisher?.Addrs?.length)
        this.publishers.set(
          Publisher.ID,
          dialAddresses(Publisher.Addrs).map((address) => ({ address, scope: answer.scope }))
        )
    }
    await this.findBlocked()
  }

  /** Whether its 404 means that this provider has removed the content. It also gives one for a provider that it hides or never knew. */
  speaksFor(provider: string): boolean {
    const listed = this.served(provider)
    return this.hasFound && listed !== undefined && !listed.isMissed
  }

  served(provider: string): OldProvider | undefined {
    const listed = this.providers.get(provider)
    return listed?.unserved ? undefined : listed
  }

  /** The records of the context, from the first sample that the provider has in it; none if there is no such sample. */
  async find(provider: string, contextId: string, samples: Uint8Array[]): Promise<Found[]> {
    for (const multihash of samples) {
      for (const lookUp of [() => this.lookUpPlainly(multihash), () => this.lookUpPrivately(multihash)]) {
        const all = await lookUp()
        this.hasFound ||= all.length > 0
        const found = all.filter((each) => each.contextId === contextId)
        if (found.some((each) => each.provider === provider)) return found
      }
    }
    return []
  }

  async close(): Promise<void> {
    await Promise.all([this.remote.close(), this.dhstore?.close()])
  }

  failure(why: string, { origin } = this.remote): IpnidError {
    return new IpnidError('ERR_IMPORT', `cannot confirm with ${origin}: ${why}`)
  }

  /** storetheindex lists a blocked provider like any other, and denies it only when asked for it by ID. */
  private async findBlocked(): Promise<void> {
    const active = [...this.providers].filter(([, { unserved }]) => !unserved)
    const answers = await mapConcurrently(active, ASKED_AT_ONCE, async ([id, provider]) => {
      const { status, text } = await this.ask(this.remote, `/providers/${encodeURIComponent(id)}`)
      return { provider, isDenied: status === 404, isExplicit: text.startsWith('provider not found') }
    })
    // A proxy that lacks the route answers 404 for all of them.
    const hasRoute = answers.some(({ isDenied, isExplicit }) => !isDenied || isExplicit)
    for (const { provider, isDenied } of answers) if (hasRoute && isDenied) provider.unserved = 'blocked'
  }

  private async lookUpPlainly(multihash: Uint8Array): Promise<Found[]> {
    if (this.dhstore) return []
    const answer = await this.ask(this.remote, `/multihash/${base58btc.baseEncode(multihash)}`)
    const json = await this.reading(this.remote, async () => answerShape.optional().parse(jsonOf(answer)))
    const results = json?.MultihashResults.flatMap(({ ProviderResults }) => ProviderResults) ?? []
    return results.map(({ Provider, ContextID, Metadata }) => ({
      provider: Provider.ID,
      contextId: ContextID ?? '',
      metadata: Metadata ?? ''
    }))
  }

  private async lookUpPrivately(multihash: Uint8Array): Promise<Found[]> {
    const { remote, dhstore = remote } = this
    const get = async (path: string): Promise<unknown> => {
      const isOptional = dhstore === remote && path.startsWith('/encrypted/')
      const answer = await this.ask(dhstore, path, isOptional ? [200, 404, ...NOT_OFFERED] : undefined)
      if (NOT_OFFERED.includes(answer.status)) this.mayBePrivate = false
      return jsonOf(answer)
    }
    return this.mayBePrivate ? this.reading(dhstore, () => privateLookup(get, multihash)) : []
  }

  /** Any other status or failure ends the import, since a guess would lose content or bring it back. */
  private async ask(server: RemoteIndexer, path: string, expected = [200, 404]): Promise<Answer> {
    const { signal } = this
    for (let tries = 1; ; tries++) {
      try {
        const answer = await server.get(path, LARGEST_LIST, signal)
        const { status, location } = answer
        if (!expected.includes(status)) throw new Error(`it answered ${status}${location ? `, and points to ${location}` : ''}`)
        return answer
      } catch (error) {
        signal.throwIfAborted()
        if (tries === TRIES) throw this.failure(messageOf(error), server)
        await sleep(Math.max(retryAfterOf(error), backoff(WAITS, tries, Math.random())), undefined, { signal })
      }
    }
  }

  private reading<T>(server: RemoteIndexer, read: () => Promise<T>): Promise<T> {
    return read().catch((error: unknown) => {
      throw error instanceof z.ZodError || error instanceof SyntaxError ? this.failure("its answer is not an indexer's", server) : error
    })
  }
}
