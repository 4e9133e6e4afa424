/** Asks the indexer that wrote a mirror which content it still has, as the mirror may lack removals and updates. */
import { setTimeout as sleep } from 'node:timers/promises'
import { base58btc } from 'multiformats/bases/base58'
import { z } from 'zod'
import type { PublisherAddress } from '../../catalog/records/sync-records.js'
import { IpnidError, messageOf } from '../../errors.js'
import { retryAfterOf } from '../../ingest/failures.js'
import { addrInfo, dialAddresses, LARGEST_LIST } from '../../ingest/follow/import-publishers.js'
import { RemoteIndexer } from '../../ingest/follow/remote-indexer.js'
import { usableAddresses } from '../../protocol/address/addresses.js'
import { eachMultihash, type MultihashBatch } from '../../protocol/ipld/multihash.js'
import type { Scope } from '../../scope.js'
import { backoff } from '../../util/backoff.js'

/** An indexer may have dropped some of a context's multihashes, so this many are asked for before it counts as removed. */
const SAMPLES = 3
const IDENTITY = 0x00
const TRIES = 5
const WAITS = { retryFirst: 200, retryMax: 2000 }

const providersShape = z.array(
  z.object({ AddrInfo: addrInfo, Publisher: addrInfo.nullish(), LastAdvertisement: z.object({ '/': z.string() }).nullish() })
)
const result = z.object({ ContextID: z.string().nullish(), Metadata: z.string().nullish(), Provider: addrInfo })
const answerShape = z.object({ MultihashResults: z.array(z.object({ ProviderResults: z.array(result) })) })

/** Multihashes from all over the batch. Identity multihashes are skipped, as indexers do not store them. */
export function samplesOf(batch: MultihashBatch): Uint8Array[] {
  const usable = [...eachMultihash(batch)].filter(([code]) => code !== IDENTITY)
  return usable.filter((_, index) => index % Math.ceil(usable.length / SAMPLES) === 0)
}

export class OldIndexer {
  /** Whether it has found any multihash. One that keeps its index in dhstore lists its providers, and answers 404 to every lookup. */
  hasFound = false
  /** The newest advertisement of each provider. */
  readonly heads = new Map<string, string>()
  /** The addresses of each. */
  readonly providers = new Map<string, string[]>()
  readonly publishers = new Map<string, PublisherAddress[]>()
  private readonly remote: RemoteIndexer

  constructor(
    url: string,
    private readonly signal: AbortSignal
  ) {
    this.remote = new RemoteIndexer(url)
  }

  /** Reads its providers. A server that is no indexer is refused here. */
  async open(): Promise<void> {
    const { json: providers, scope } = await this.ask('/providers', providersShape)
    if (!providers?.length) throw this.failure("it lists no providers; is that the old indexer's find port?")
    for (const { AddrInfo, Publisher, LastAdvertisement } of providers) {
      this.providers.set(AddrInfo.ID, usableAddresses(AddrInfo.Addrs ?? []))
      if (LastAdvertisement) this.heads.set(AddrInfo.ID, LastAdvertisement['/'])
      if (Publisher?.Addrs?.length)
        this.publishers.set(
          Publisher.ID,
          dialAddresses(Publisher.Addrs).map((address) => ({ address, scope }))
        )
    }
  }

  /** Whether its 404 means that this provider has removed the content. It also gives one for a provider that it hides or never knew. */
  speaksFor(provider: string): boolean {
    return this.hasFound && this.providers.has(provider)
  }

  /** The context's metadata, or nothing if no sample is found in that context. Both are base64. */
  async metadataOf(provider: string, contextId: string, samples: Uint8Array[]): Promise<string | undefined> {
    for (const multihash of samples) {
      const { json } = await this.ask(`/multihash/${base58btc.baseEncode(multihash)}`, answerShape)
      const results = json?.MultihashResults.flatMap(({ ProviderResults }) => ProviderResults) ?? []
      this.hasFound ||= results.length > 0
      const found = results.find(({ Provider, ContextID }) => Provider.ID === provider && (ContextID ?? '') === contextId)
      if (found) return found.Metadata ?? ''
    }
    return undefined
  }

  close(): Promise<void> {
    return this.remote.close()
  }

  /** Only a 404 means no. Any other failure ends the import, since a guess would lose content or bring it back. */
  private async ask<T>(path: string, shape: z.ZodType<T>): Promise<{ json?: T; scope: Scope }> {
    const { remote, signal } = this
    for (let tries = 1; ; tries++) {
      try {
        const { status, location, text, scope } = await remote.get(path, LARGEST_LIST, signal)
        if (status !== 200 && status !== 404) throw new Error(`it answered ${status}${location ? `, and points to ${location}` : ''}`)
        return { json: status === 200 ? shape.parse(JSON.parse(text)) : undefined, scope }
      } catch (error) {
        signal.throwIfAborted()
        if (error instanceof z.ZodError || error instanceof SyntaxError) throw this.failure(`its answer to ${path} is not an indexer's`)
        if (tries === TRIES) throw this.failure(messageOf(error))
        await sleep(Math.max(retryAfterOf(error), backoff(WAITS, tries, Math.random())), undefined, { signal })
      }
    }
  }

  private failure(why: string): IpnidError {
    return new IpnidError('ERR_IMPORT', `cannot confirm with ${this.remote.origin}: ${why}`)
  }
}
