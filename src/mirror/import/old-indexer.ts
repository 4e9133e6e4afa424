/** Asks the indexer that wrote a mirror what its removals and updates, which the mirror lacks, have left standing. */
import { setTimeout as sleep } from 'node:timers/promises'
import { base58btc } from 'multiformats/bases/base58'
import { z } from 'zod'
import { IpnidError, messageOf } from '../../errors.js'
import { usableAddresses } from '../../protocol/addresses.js'
import { eachMultihash, type MultihashBatch } from '../../protocol/multihash.js'
import { backoff } from '../../util/backoff.js'
import { WebClient } from '../web-client.js'

/** An indexer may have dropped some of a context's multihashes, so this many are asked for before it counts as removed. */
const SAMPLES = 3
const IDENTITY = 0x00
const TRIES = 5
const WAITS = { retryFirst: 200, retryMax: 2000 }

const peer = z.object({ ID: z.string(), Addrs: z.array(z.string()).nullish() })
const providersShape = z.array(z.object({ AddrInfo: peer }))
const result = z.object({ ContextID: z.string().nullish(), Metadata: z.string().nullish(), Provider: peer })
const answerShape = z.object({ MultihashResults: z.array(z.object({ ProviderResults: z.array(result) })) })

/** Multihashes from all over the batch. Indexers leave out those that hold their content. */
export function samplesOf(batch: MultihashBatch): Uint8Array[] {
  const usable = [...eachMultihash(batch)].filter(([code]) => code !== IDENTITY)
  return usable.filter((_, index) => index % Math.ceil(usable.length / SAMPLES) === 0)
}

export class OldIndexer {
  private readonly client: WebClient
  private readonly addresses = new Map<string, string[]>()

  constructor(
    url: string,
    private readonly signal: AbortSignal
  ) {
    this.client = new WebClient(url)
  }

  /** Reads its providers. A server that is no indexer would deny every multihash, and is refused here. */
  async open(): Promise<void> {
    const providers = await this.ask('providers', providersShape)
    if (!providers?.length) throw this.failure("it lists no providers; is that the old indexer's find port?")
    for (const { AddrInfo } of providers) this.addresses.set(AddrInfo.ID, usableAddresses(AddrInfo.Addrs ?? []))
  }

  addressesOf(provider: string): string[] {
    return this.addresses.get(provider) ?? []
  }

  /** The context's metadata, or nothing if no sample is found in that context. Both are base64. */
  async metadataOf(provider: string, contextId: string, samples: Uint8Array[]): Promise<string | undefined> {
    for (const multihash of samples) {
      const answer = await this.ask(`multihash/${base58btc.baseEncode(multihash)}`, answerShape)
      const results = answer?.MultihashResults.flatMap(({ ProviderResults }) => ProviderResults)
      const found = results?.find(({ Provider, ContextID }) => Provider.ID === provider && (ContextID ?? '') === contextId)
      if (found) return found.Metadata ?? ''
    }
    return undefined
  }

  close(): Promise<void> {
    return this.client.close()
  }

  /** Only a 404 means no. Any other failure ends the import, since a guess would lose content or bring it back. */
  private async ask<T>(path: string, shape: z.ZodType<T>): Promise<T | undefined> {
    const { client, signal } = this
    for (let tries = 1; ; tries++) {
      try {
        const body = await client.get(path, [404], signal, 'application/json')
        return body && shape.parse(await body.json())
      } catch (error) {
        signal.throwIfAborted()
        if (error instanceof z.ZodError || error instanceof SyntaxError) throw this.failure(`its answer to /${path} is not an indexer's`)
        if (tries === TRIES) throw this.failure(messageOf(error))
        await sleep(backoff(WAITS, tries, Math.random()), undefined, { signal })
      }
    }
  }

  private failure(why: string): IpnidError {
    return new IpnidError('ERR_IMPORT', `cannot confirm with ${this.client.base}: ${why}`)
  }
}
