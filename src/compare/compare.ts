/**
 * Whether two indexers answer alike: their lists of providers, and their answers for samples of each provider's content.
 * Both may be taking in new advertisements, so a difference counts only if it is still there once all is sampled.
 */
import type { Config } from '../config/schema.js'
import { mapConcurrently } from '../mirror/concurrency.js'
import { type Explanation, explain } from './causes.js'
import { ChainSampler } from './chain-sampler.js'
import { answerDifferences, type Difference, KINDS, listedDifferences } from './differences.js'
import { MirrorSampler } from './mirror-sampler.js'
import type { Ad, Sampled } from './samples.js'
import { Side } from './side.js'

/** Many publishers are gone, and each costs a time-out. */
const PUBLISHERS_AT_ONCE = 32
const LOOKUPS_AT_ONCE = 16
/** Counts of entries may differ where the answers do not, so unequal ones only make the sample this many times larger. */
const CLOSER_LOOK = 100

export interface CompareOptions {
  /** Advertisements of each provider, from each source; 0 for all. */
  sample: number
  /** Requests a second to any one server. */
  rate: number
  /** Where the first indexer keeps its index. */
  dhstore?: string
  mirror?: string
  mirrorSettings?: Config['mirror']
  /** Looked up besides the samples. */
  multihashes?: Uint8Array[]
  /** Only these are compared. */
  providers?: string[]
  onProgress?: (stage: string, done: number, total?: number) => void
}

export interface Verdict {
  provider: string
  state: 'agrees' | 'differs' | 'not checked'
  /** Its multihashes that both were asked for. */
  sampled: number
  /** One example of each kind. */
  differences: (Difference & Explanation)[]
  /** Why it is not checked. */
  reason?: string
}

export interface Comparison {
  first: string
  second: string
  lookups: number
  /** What could not be sampled, and counts against no provider: entries that publishers have deleted, and a mirror's damaged files. */
  unsampled: { advertisements: number; files: number }
  providers: Verdict[]
}

/** What has been learnt of one provider. */
class Findings {
  sampled = 0
  /** Whether the mirror or the given multihashes have some of its content. */
  isCovered = false
  isReachable = false
  /** Why its publisher gave no samples, or only some. */
  problem?: string
  /** What each side had at the start. */
  heads: (string | undefined)[] = []
  /** `ad` is the advertisement of the context that differs, if it is known. */
  readonly suspects: { kind: Difference['kind']; multihash?: Uint8Array; ad?: Ad }[] = []
  readonly differences: Verdict['differences'] = []
}

class Comparer {
  private readonly findings = new Map<string, Findings>()
  private lookups = 0
  private gone = 0

  constructor(
    private readonly sides: [Side, Side],
    private readonly mirror: MirrorSampler | undefined,
    private readonly options: CompareOptions
  ) {}

  async run(): Promise<Comparison> {
    const { sides, mirror, findings } = this
    const { multihashes = [], providers, onProgress } = this.options
    await Promise.all(sides.map((side) => side.readProviders()))
    const ids = new Set(providers ?? sides.flatMap((side) => [...side.providers.keys()].filter((id) => side.served(id))))
    for (const id of ids) {
      this.of(id).heads = sides.map((side) => side.served(id)?.head)
      if (listedDifferences(sides, id).length > 0) this.of(id).suspects.push(...KINDS.map((kind) => ({ kind })))
    }

    await mirror?.list((count) => onProgress?.('Mirror files read', count))
    await mapConcurrently(multihashes, LOOKUPS_AT_ONCE, async (multihash) => {
      for (const id of await this.ask(multihash)) Object.assign(this.of(id), { sampled: this.of(id).sampled + 1, isCovered: true })
      onProgress?.('CIDs compared', this.lookups, multihashes.length)
    })
    await this.eachChain('Providers compared', [...ids], (chain) => this.sample(chain))

    const suspected = [...(providers ? ids : findings.keys())].filter((id) => this.of(id).suspects.length > 0)
    if (suspected.length > 0) await Promise.all(sides.map((side) => side.readProviders()))
    await this.eachChain('Differences examined', suspected, (chain) => this.examine(chain))
    return {
      first: sides[0].origin,
      second: sides[1].origin,
      lookups: this.lookups,
      unsampled: { advertisements: this.gone, files: mirror?.unreadable ?? 0 },
      providers: [...new Set([...ids, ...suspected])].sort().map((id) => this.verdictOn(id))
    }
  }

  private of(provider: string): Findings {
    const findings = this.findings.get(provider) ?? new Findings()
    this.findings.set(provider, findings)
    return findings
  }

  private async eachChain(stage: string, ids: string[], work: (chain: ChainSampler) => Promise<void>): Promise<void> {
    const { sides, options } = this
    const groups = new Map<string, string[]>()
    for (const id of ids) {
      const publisher = sides.map((side) => side.providers.get(id)?.publisher?.id).find(Boolean) ?? id
      groups.set(publisher, [...(groups.get(publisher) ?? []), id])
    }
    let done = 0
    options.onProgress?.(stage, done, ids.length)
    await mapConcurrently([...groups], PUBLISHERS_AT_ONCE, async ([publisher, providers]) => {
      const chain = new ChainSampler(publisher, providers, sides, options.rate)
      await work(chain).finally(() => chain.close())
      options.onProgress?.(stage, (done += providers.length), ids.length)
    })
  }

  private async lookUp(multihash: Uint8Array): Promise<{ differences: Difference[]; providers: Set<string> }> {
    const [first, second] = this.sides
    const answers = await Promise.all([first.find(multihash), second.find(multihash)])
    const providers = new Set(answers.flat().map(({ provider }) => provider))
    return { differences: answerDifferences(this.sides, multihash, answers), providers }
  }

  /** Resolves to the providers that either side has found. */
  private async ask(multihash: Uint8Array, ad?: Ad): Promise<Set<string>> {
    const { differences, providers } = await this.lookUp(multihash)
    this.lookups++
    for (const { provider, kind, contextId } of differences)
      this.of(provider).suspects.push({ kind, multihash, ad: ad?.provider === provider && ad.contextId === contextId ? ad : undefined })
    return providers
  }

  private async askAll(samples: AsyncIterable<Sampled>): Promise<void> {
    for await (const { ad, multihashes } of samples) {
      await mapConcurrently(multihashes, LOOKUPS_AT_ONCE, (multihash) => this.ask(multihash, ad))
      this.of(ad.provider ?? '').sampled += multihashes.length
    }
  }

  private async sample(chain: ChainSampler): Promise<void> {
    const { mirror, options } = this
    for (const id of chain.providers) {
      if (mirror) await this.askAll(mirror.samples(id))
      this.of(id).isCovered ||= this.of(id).sampled > 0
    }
    const countsDiffer = chain.providers.some((id) => {
      const [first, second] = this.sides.map((side) => side.served(id))
      return first?.head === second?.head && Math.abs((first?.entries ?? NaN) - (second?.entries ?? NaN)) > 0
    })
    await this.askAll(chain.samples(options.sample * (countsDiffer ? CLOSER_LOOK : 1)))
    this.gone += chain.gone.length
    for (const id of chain.providers) Object.assign(this.of(id), { problem: chain.problemOf(id), isReachable: chain.cids.length > 0 })
  }

  private async examine(chain: ChainSampler): Promise<void> {
    const { sides, options } = this
    if (chain.providers.some((id) => this.of(id).isReachable)) await chain.listNewest()
    for (const id of chain.providers) {
      const { differences, isReachable } = this.of(id)
      const examples = []
      for (const kind of KINDS) if (kind !== 'head' || !this.keepsUp(id, chain.cids)) examples.push(...(await this.exampleOf(id, kind)))
      // Where one does not serve the provider, all else follows from that.
      if (examples.at(0)?.difference.kind === 'provider') examples[0].difference.multihash = examples.splice(1).at(0)?.difference.multihash
      const head = sides.map((side) => side.served(id)?.head).find(Boolean)
      const refusal = await sides.find((side) => !side.served(id))?.skipReason(head)
      for (const { difference, ad } of examples) {
        const needsFate = ad && ['content', 'metadata'].includes(difference.kind) && examples[0].difference.kind !== 'head'
        const fate = needsFate ? await chain.fateOf(ad) : undefined
        const evidence = { isReachable, cids: chain.cids, fate, refusal, mirror: options.mirror }
        differences.push({ ...difference, ...explain(sides, difference, evidence) })
      }
    }
  }

  /** A busy provider's heads may never be the same at one moment. It is enough that each side has reached where the other was. */
  private keepsUp(id: string, cids: string[]): boolean {
    const before = this.of(id).heads.map((head) => cids.indexOf(head ?? ''))
    const now = this.sides.map((side) => cids.indexOf(side.served(id)?.head ?? ''))
    return !now.includes(-1) && now[0] <= before[1] && now[1] <= before[0]
  }

  /** The first suspect of this kind that still differs. Those with an advertisement go first, as they can be explained. */
  private async exampleOf(id: string, kind: Difference['kind']): Promise<{ difference: Difference; ad?: Ad }[]> {
    const suspects = this.of(id).suspects.filter((suspect) => suspect.kind === kind)
    for (const { multihash, ad } of suspects.sort((a, b) => Number(!a.ad) - Number(!b.ad))) {
      const now = multihash ? (await this.lookUp(multihash)).differences : listedDifferences(this.sides, id)
      const difference = now.find((each) => each.provider === id && each.kind === kind && (!ad || each.contextId === ad.contextId))
      if (difference) return [{ difference, ad }]
    }
    return []
  }

  private verdictOn(provider: string): Verdict {
    const { sampled, isCovered, problem, differences } = this.of(provider)
    let reason = isCovered ? undefined : problem
    if (!this.sides.some((side) => side.served(provider))) reason = 'neither indexer serves it'
    else if (sampled > 0 && !this.sides.some(({ finds }) => finds)) reason = 'neither indexer finds any sample of any provider'
    if (differences.length > 0) return { provider, state: 'differs', sampled, differences }
    return { provider, state: reason ? 'not checked' : 'agrees', sampled, differences, reason }
  }
}

/** Rejects if an indexer or the mirror cannot be asked. */
export async function compareIndexers(first: string, second: string, options: CompareOptions): Promise<Comparison> {
  const { sample, rate, dhstore, mirrorSettings } = options
  const sides: [Side, Side] = [new Side('first', first, rate, dhstore), new Side('second', second, rate)]
  const mirror = options.mirror === undefined ? undefined : new MirrorSampler(options.mirror, sample, rate, mirrorSettings)
  try {
    return await new Comparer(sides, mirror, options).run()
  } finally {
    await Promise.all([...sides, mirror].map(async (each) => each?.close()))
  }
}
