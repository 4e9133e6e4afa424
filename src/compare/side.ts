/** One of the two indexers that are compared, asked at a bounded rate. */
import { setTimeout as sleep } from 'node:timers/promises'
import { base58btc } from 'multiformats/bases/base58'
import { z } from 'zod'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import { retryAfterOf } from '../ingest/failures.js'
import { LARGEST_LIST } from '../ingest/follow/import-publishers.js'
import { RemoteIndexer } from '../ingest/follow/remote-indexer.js'
import { mapConcurrently } from '../mirror/concurrency.js'
import { privateLookup } from '../mirror/import/private-lookup.js'
import { decodeChainPage } from '../protocol/ipni/chain-list.js'
import type { Scope } from '../scope.js'
import { backoff } from '../util/backoff.js'
import { parseAs } from '../util/parse-as.js'
import { sharedController } from '../util/shared-controller.js'
import { answerShape, type Found, type Provider, providersShape } from './answers.js'
import { pace } from './pace.js'

const AT_ONCE = 16
/** A server that asks for a pause is given more tries than one that fails. */
const TRIES = { failing: 4, limiting: 30 }
const WAITS = { retryFirst: 200, retryMax: 2000 }

const statusShape = z.object({ SkipReason: z.string().optional() })

export class Side {
  /** As of the last `readProviders`. */
  providers = new Map<string, Provider>()
  isIpnid = true
  /** Where it is, and so the narrowest scope to which its publishers' addresses may lead. */
  scope: Scope = 'public'
  /** The lookup that has found something. storetheindex with dhstore answers 404 to every plain one. */
  finds?: 'plain' | 'private'
  private refusesPrivate = false
  private readonly remote: RemoteIndexer
  private readonly dhstore?: RemoteIndexer
  private readonly turn: () => Promise<void>
  private readonly closed = sharedController()

  constructor(
    readonly name: 'first' | 'second',
    url: string,
    rate: number,
    dhstore?: string
  ) {
    this.remote = new RemoteIndexer(url)
    this.dhstore = dhstore === undefined ? undefined : new RemoteIndexer(dhstore)
    this.turn = pace(rate)
  }

  get origin(): string {
    return this.remote.origin
  }

  served(id: string): Provider | undefined {
    const provider = this.providers.get(id)
    return provider?.state === 'served' ? provider : undefined
  }

  async readProviders(): Promise<void> {
    const providers = await this.json('/providers', providersShape)
    if (!providers) throw this.failure('it has no /providers; is that the find port?')
    this.isIpnid = providers.every(({ entries }) => entries !== undefined)
    await mapConcurrently(this.isIpnid ? [] : providers, AT_ONCE, async (provider) => {
      if (provider.state === 'served' && (await this.get(`/providers/${provider.id}`)) === undefined) provider.state = 'blocked'
    })
    this.providers = new Map(providers.map((provider) => [provider.id, provider]))
  }

  async find(multihash: Uint8Array): Promise<Found[]> {
    if (this.dhstore || this.finds === 'private') return this.findPrivately(multihash)
    const found = (await this.json(`/multihash/${base58btc.baseEncode(multihash)}`, answerShape)) ?? []
    if (found.length > 0) this.finds = 'plain'
    if (this.finds === 'plain' || this.isIpnid || this.refusesPrivate) return found
    // A front such as indexstar may answer private lookups only, and any other server may refuse them.
    return this.findPrivately(multihash).catch((error: unknown) => {
      if (this.finds === 'private') throw error
      this.refusesPrivate = true
      return []
    })
  }

  /** CIDs of a chain from `from` down, if it can list them. */
  async chainPage(publisher: string, from: string): Promise<string[]> {
    if (!this.isIpnid) return []
    try {
      return decodeChainPage((await this.get(`/chains/${publisher}?from=${from}`)) ?? '')
    } catch {
      return []
    }
  }

  /** Why it has skipped an advertisement, if it tells. */
  async skipReason(cid: string | undefined): Promise<string | undefined> {
    if (!this.isIpnid || cid === undefined) return undefined
    return (await this.json(`/sync/status/ad/${cid}`, statusShape).catch(() => undefined))?.SkipReason
  }

  async close(): Promise<void> {
    this.closed.abort()
    await Promise.all([this.remote.close(), this.dhstore?.close()])
  }

  private async findPrivately(multihash: Uint8Array): Promise<Found[]> {
    const records = await privateLookup((path) => this.json(path, z.unknown(), this.dhstore), multihash).catch((error: unknown) => {
      throw error instanceof z.ZodError ? this.failure("its answer to a private lookup is not a dhstore's", this.dhstore) : error
    })
    if (records.length > 0) this.finds ??= 'private'
    // dhstore knows nothing of providers, so its clients leave out those that the indexer does not serve.
    return records.filter(({ provider }) => this.served(provider)).map((record) => ({ ...record, addresses: [] }))
  }

  private async json<T>(path: string, shape: z.ZodType<T>, server = this.remote): Promise<T | undefined> {
    const text = await this.get(path, server)
    if (text === undefined) return undefined
    const value = parseAs(shape, text)
    if (value === undefined) throw this.failure(`its answer to ${path} is not an indexer's; is that the find port?`, server)
    return value
  }

  /** Only a 404 means no. Any other failure ends the comparison, as it says nothing of the answer. */
  private async get(path: string, server = this.remote): Promise<string | undefined> {
    const { signal } = this.closed
    for (let tries = 1; ; tries++) {
      await this.turn()
      try {
        const { status, location, text, scope } = await server.get(path, LARGEST_LIST, signal)
        if (server === this.remote) this.scope = scope
        if (status === 200 || status === 404) return status === 200 ? text : undefined
        throw new Error(`it answered ${status} to ${path}${location ? `, and points to ${location}` : ''}`)
      } catch (error) {
        const pause = retryAfterOf(error)
        if (tries >= (pause > 0 ? TRIES.limiting : TRIES.failing)) throw this.failure(messageOf(error) || `${codeOf(error)}`, server)
        await sleep(Math.max(pause, backoff(WAITS, tries)), undefined, { signal })
      }
    }
  }

  private failure(why: string, server = this.remote): IpnidError {
    return new IpnidError('ERR_REFUSED', `cannot ask ${server.origin}: ${why}`)
  }
}
