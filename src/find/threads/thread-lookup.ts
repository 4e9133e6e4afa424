import { LRUCache } from 'lru-cache'
import { isLive } from '../../catalog/garbage/liveness.js'
import type { ContextCopy, StoredNumber } from '../../catalog/records/records.js'
import { decodeSlot } from '../../catalog/records/slot-codec.js'
import type { Audience } from '../../protocol/address/answer-addresses.js'
import { PostingsReader } from '../../store/level/postings/postings-reader.js'
import { SlotReader } from '../../store/level/slots/slot-reader.js'
import { linesOf } from '../provider-records.js'
import type { Resolved } from '../record-cache.js'
import type { ProviderRecord } from '../types.js'
import { bestOf, SHORT_ANSWER, Winners } from '../winners.js'
import { type ClaimView, type ContextName, type IndexNews, type SharedIndex, versionIndexOf } from './messages.js'

/** The contexts that are kept for each slot that is, where each extended provider counts as one more. */
const CONTEXTS_A_SLOT = 2.5
const LEAST_CONTEXTS = 1024

const COMPARED_IN_PAIRS = 16

type Answer = readonly ProviderRecord[]
/** Absent where the main thread must answer. */
type Outcome = Answer | undefined

const NONE: Answer = []

const compare = (a: ClaimView, b: ClaimView): number => a.rank - b.rank || a.created - b.created || a.id - b.id

interface Hit {
  claim: ClaimView
  resolved: Resolved
  records: Answer
}

/** Whether each of a few hits is another provider's, as mostly. None can then outrank another. */
function areUnrivalled(hits: Hit[]): boolean {
  if (hits.length > COMPARED_IN_PAIRS) return false
  for (let at = 1; at < hits.length; at++)
    for (let other = 0; other < at; other++) if (hits[at].claim.provider === hits[other].claim.provider) return false
  return true
}

function recordsOf(hits: Hit[]): Answer {
  const answer: ProviderRecord[] = []
  if (areUnrivalled(hits)) {
    for (const { resolved, records } of hits) if (!resolved.number.erases) for (const record of records) answer.push(record)
    return answer
  }
  const winners = new Winners<Answer, ClaimView>(hits.length)
  for (const { claim, resolved, records } of hits) winners.add(claim, resolved, records)
  for (const first of winners.contexts) for (const record of bestOf(first, compare) ?? NONE) answer.push(record)
  return answer
}

/** `Lookup.find` for short answers, on a thread of its own. It takes no lock, and waits for no other thread. */
export class ThreadLookup {
  private readonly claims = new Map<number, ClaimView>()
  private readonly slots: SlotReader
  private postings?: PostingsReader
  private readonly contexts: LRUCache<string, { version: number; context: ContextCopy | undefined }>
  /** By a number's low bits: the number that was last read, its slot's version then, and its record if it was read twice in a row. */
  private readonly lastNumbers: Int32Array
  private readonly lastVersions: Int32Array
  private readonly kept: (Resolved | undefined)[]

  /** `catchUp` passes all news that has been sent to `hear`. The answer to `askFor` is news too. `keptSlots` is a power of two. */
  constructor(
    private readonly shared: SharedIndex,
    private readonly keptSlots: number,
    private readonly catchUp: () => void,
    private readonly askFor: (context: ContextName) => void
  ) {
    this.slots = new SlotReader(shared.slots)
    this.lastNumbers = new Int32Array(keptSlots)
    this.lastVersions = new Int32Array(keptSlots)
    this.kept = Array.from({ length: keptSlots })
    this.contexts = new LRUCache({
      maxSize: Math.max(LEAST_CONTEXTS, Math.floor(keptSlots * CONTEXTS_A_SLOT)),
      sizeCalculation: ({ context }) => 1 + (context?.extended?.value.providers.length ?? 0)
    })
  }

  hear(news: IndexNews): void {
    if (news.type === 'postings') this.postings = new PostingsReader(news.postings, this.slots.place, this.postings)
    else if (news.type === 'context') this.contexts.set(`${news.name} ${news.claim}`, news)
    else
      for (const [id, view] of news.claims)
        if (view) this.claims.set(id, view)
        else this.claims.delete(id)
  }

  find(multihash: Uint8Array, audience: Audience, isAgain = false): Outcome | Promise<Outcome> {
    this.catchUp()
    const { postings } = this
    const answer = (numbers: number[] | undefined): Outcome | Promise<Outcome> => {
      this.catchUp()
      if (postings !== this.postings) return this.find(multihash, audience, isAgain)
      if (!numbers || numbers.length > SHORT_ANSWER) return undefined
      const fetching = this.fetchSlots(numbers)
      if (!fetching) return this.answerOf(multihash, audience, numbers, isAgain)
      return fetching.then(() => (this.catchUp(), this.answerOf(multihash, audience, numbers, isAgain)))
    }
    const numbers = postings?.get(multihash)
    return numbers instanceof Promise ? numbers.then(answer) : answer(numbers)
  }

  /** Some multihashes of the index, or none. */
  async sample(): Promise<Uint8Array[]> {
    this.catchUp()
    return (await this.postings?.sample().catch(() => undefined)) ?? []
  }

  private fetchSlots(numbers: number[]): Promise<unknown> | undefined {
    let fetches: Promise<unknown>[] | undefined
    for (const number of numbers) {
      const fetching = this.known(number) ? undefined : this.slots.fetch(number)
      if (fetching) (fetches ??= []).push(fetching)
    }
    return fetches && Promise.all(fetches)
  }

  private answerOf(multihash: Uint8Array, audience: Audience, numbers: number[], isAgain: boolean): Outcome | Promise<Outcome> {
    const hits: Hit[] = []
    let isWhole = true
    for (const number of numbers) {
      const resolved = this.known(number) ?? this.resolve(number)
      // A number without a record may just have been replaced by a resync, so the postings are read again.
      if (resolved === 'absent' && !isAgain) return this.find(multihash, audience, true)
      if (resolved === 'unknown') isWhole = false
      if (typeof resolved === 'string') continue
      const claim = this.claims.get(resolved.number.claim)
      if (!claim || !isLive(resolved.number.position, resolved.context, claim.floor)) continue
      const { records } = (resolved.lines = linesOf(claim, resolved.context, audience, resolved.lines))
      hits.push({ claim, resolved, records })
    }
    return isWhole ? recordsOf(hits) : undefined
  }

  private known(number: number): Resolved | undefined {
    const at = number & (this.keptSlots - 1)
    return this.lastNumbers[at] === number && this.lastVersions[at] === this.slots.versionOf(number) ? this.kept[at] : undefined
  }

  private resolve(number: number): Resolved | 'absent' | 'unknown' {
    const version = this.slots.versionOf(number)
    const content = this.slots.read(number)
    if (!content) return 'unknown'
    const record = decodeSlot(content)
    if (!record) return 'absent'
    if (!record.copy) return this.withContext(record)
    const resolved = { number: record, context: record.copy, lines: undefined }
    // Keeping a record costs the garbage collector more than a second read would, so scattered lookups keep none.
    const at = number & (this.keptSlots - 1)
    this.kept[at] = this.lastNumbers[at] === number ? resolved : undefined
    this.lastNumbers[at] = number
    this.lastVersions[at] = version
    return resolved
  }

  private withContext(number: StoredNumber): Resolved | 'absent' | 'unknown' {
    const { claim, context: name = '' } = number
    const held = this.contexts.get(`${name} ${claim}`)
    if (held?.version === Atomics.load(this.shared.contextVersions, versionIndexOf(name)))
      return held.context ? { number, context: held.context, lines: undefined } : 'absent'
    this.askFor({ name, claim })
    return 'unknown'
  }
}
