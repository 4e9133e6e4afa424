import type { Catalog } from '../catalog/catalog.js'
import { valueAboveFloor } from '../catalog/chain/position.js'
import { isLive } from '../catalog/garbage/liveness.js'
import type { ClaimRecord } from '../catalog/records/records.js'
import { answerAddresses, type Audience, audienceOf } from '../protocol/address/answer-addresses.js'
import { view } from '../protocol/bytes.js'
import type { Policy } from '../policy/policy.js'
import type { Scope } from '../scope.js'
import { Semaphore } from '../util/semaphore.js'
import { Slices } from '../util/slices.js'
import { LONG_ANSWER, type ProviderRecord } from './types.js'
import { linesOf } from './provider-records.js'
import { type Freshness, RecordCache, type Resolved } from './record-cache.js'
import { bestOf, SHORT_ANSWER, type Winner, Winners } from './winners.js'

const NONE: Answer = []
/** An answer from more postings than this would push the popular records out of the cache, and takes much memory to make. */
const HUGE = 20_000

type Answer = readonly ProviderRecord[]

export interface LookupOptions {
  cachedRecords: number
  freshness?: Freshness
  /** `find.publicAddressesOnly`, asked at every lookup. */
  publicOnly?: () => boolean
}

export interface Hit {
  resolved: Resolved
  claim: ClaimRecord
}

/** From a multihash to its answer: postings, their advertisements and contexts, and whether those count. */
export class Lookup {
  private readonly records: RecordCache
  private readonly publicOnly: () => boolean
  /** Long answers take turns, and huge ones have a queue of their own, so that they hold up no others. */
  private readonly turns = { long: new Semaphore(4), huge: new Semaphore(1) }
  /** The long answers whose turn has not come. Whoever asks for one meanwhile shares it. */
  private readonly awaited = new Map<string, Promise<Answer>>()

  constructor(
    readonly catalog: Catalog,
    readonly policy: Policy,
    { cachedRecords, freshness, publicOnly = () => false }: LookupOptions
  ) {
    this.publicOnly = publicOnly
    this.records = new RecordCache(catalog.recordStore, cachedRecords, freshness, catalog.store.shared?.slots)
  }

  /** Those of a peer's addresses that a client in `scope` gets. The default is a caller in this process. */
  shown(addresses: readonly string[], scope: Scope = 'loopback'): readonly string[] {
    return answerAddresses(addresses, audienceOf(scope, this.publicOnly()))
  }

  /** See `Finder.find`. */
  async find(multihash: Uint8Array, scope: Scope = 'loopback', onlyShort = false): Promise<Answer> {
    const audience = audienceOf(scope, this.publicOnly())
    const numbers = await this.catalog.store.postings.get(multihash)
    if (numbers.length === 0) return NONE
    if (numbers.length > SHORT_ANSWER) {
      if (onlyShort) throw LONG_ANSWER
      return this.findInTurn(multihash, audience, numbers.length > HUGE ? this.turns.huge : this.turns.long)
    }
    if (numbers.length > 1) return this.findMany(multihash, audience, numbers)
    const resolved = this.records.known(numbers[0]) ?? (await this.records.resolveLone(numbers[0]))
    if (!resolved) return this.findMany(multihash, audience, await this.catalog.store.postings.get(multihash))
    const claim = this.liveClaim(resolved)
    if (!claim || resolved.number.erases || !this.policy.isShown(claim)) return NONE
    const lines = this.linesOf(claim, resolved, audience)
    return lines.length > 1 ? lines.filter((record) => this.isAllowed(record)) : lines
  }

  /** The contexts that hold a multihash, each once, whether their claims count or not. */
  async hits(multihash: Uint8Array): Promise<Hit[]> {
    const numbers = await this.catalog.store.postings.get(multihash)
    const winners = new Winners<Hit>(numbers.length)
    await this.eachLive(multihash, numbers, (claim, resolved) => winners.add(claim, resolved, { claim, resolved }))
    const hits: Hit[] = []
    for (const first of winners.contexts)
      for (let each: Winner<Hit> | undefined = first; each; each = each.rival) if (each.value) hits.push(each.value)
    return hits
  }

  /** The postings are read anew when the turn comes, so the answer is no older than the last request that shares it. */
  private findInTurn(multihash: Uint8Array, audience: Audience, turns: Semaphore): Promise<Answer> {
    const key = audience + view(multihash).toString('latin1')
    let answer = this.awaited.get(key)
    if (answer) return answer
    answer = turns.run(async () => {
      await new Slices().next()
      this.awaited.delete(key)
      return this.findMany(multihash, audience, await this.catalog.store.postings.get(multihash))
    })
    this.awaited.set(key, answer)
    return answer
  }

  private async findMany(multihash: Uint8Array, audience: Audience, numbers: number[]): Promise<Answer> {
    const winners = new Winners<Answer>(numbers.length)
    await this.eachLive(multihash, numbers, (claim, resolved) => {
      if (this.policy.isShown(claim)) winners.add(claim, resolved, this.linesOf(claim, resolved, audience))
    })
    const records: ProviderRecord[] = []
    await Slices.each(winners.contexts, (first) => {
      for (const record of bestOf(first, (a, b) => this.policy.compare(a, b)) ?? NONE) if (this.isAllowed(record)) records.push(record)
    })
    return records
  }

  /** Visits each number that is live. If one has no record, a resync may just have replaced it, so the postings are read again. */
  private async eachLive(multihash: Uint8Array, numbers: number[], visit: (claim: ClaimRecord, resolved: Resolved) => void): Promise<void> {
    const missing = await this.visitLive(numbers, visit)
    if (missing.size === 0) return
    const unseen: number[] = []
    let at = 0
    // Both lists ascend.
    await Slices.each(await this.catalog.store.postings.get(multihash), (number) => {
      while (numbers[at] < number) at++
      if (numbers[at] !== number || missing.has(number)) unseen.push(number)
    })
    await this.visitLive(unseen, visit)
  }

  /** Resolves to the numbers that have no record. */
  private async visitLive(numbers: number[], visit: (claim: ClaimRecord, resolved: Resolved) => void): Promise<Set<number>> {
    const { records } = this
    const slices = new Slices()
    const isHuge = numbers.length > HUGE
    const missing = new Set<number>()
    for (let at = 0; at < numbers.length; at += SHORT_ANSWER) {
      const step = numbers.slice(at, at + SHORT_ANSWER)
      let all = step.map((number) => records.known(number))
      if (all.includes(undefined))
        all = await Promise.all(
          step.map(async (number, index) => all[index] ?? (isHuge ? records.resolveOnce(number) : records.resolve(number)))
        )
      for (const [index, resolved] of all.entries()) {
        // A provider's addresses are parsed when they are first shown, which takes far longer than a read.
        if (index % 8 === 7 && slices.isOver) await slices.next()
        const claim = resolved && this.liveClaim(resolved)
        if (claim) visit(claim, resolved)
        else if (!resolved) missing.add(step[index])
      }
    }
    return missing
  }

  private liveClaim({ number, context }: Resolved): ClaimRecord | undefined {
    const { resident } = this.catalog
    const claim = resident.claims.get(number.claim)
    return claim && isLive(number.position, context, resident.floorOf(claim)) ? claim : undefined
  }

  private isAllowed(record: ProviderRecord): boolean {
    return !record.extended || this.policy.isAllowed(record.provider)
  }

  private linesOf(claim: ClaimRecord, resolved: Resolved, audience: Audience): Answer {
    const { provider } = claim
    const floor = this.catalog.resident.floorOf(claim)
    const offerer = {
      provider,
      addresses: this.policy.addressesOf(provider, claim),
      floor,
      chainSet: valueAboveFloor(claim.extended, floor)
    }
    return (resolved.lines = linesOf(offerer, resolved.context, audience, resolved.lines)).records
  }
}
