/**
 * A cluster's nodes go by one policy: the strictest of their own. So they answer alike, also while a change of policy is
 * rolled out, and a node with no settings takes the others'. Each also tells whether it stores postings without their aliases.
 */
import { isDeepStrictEqual } from 'node:util'
import type { Config } from '../config/schema.js'
import type { Logger } from '../log.js'
import type { Cluster } from '../store/store.js'

type PolicyConfig = Config['policy']

/** The keys that decide answers. */
const SHARED = ['allow', 'except', 'thirdParties', 'trustedPublishers', 'quota', 'quotas'] as const

type Shared = Pick<PolicyConfig, (typeof SHARED)[number]>

type Notice = Shared & { omitsAliases: boolean }

export const omitsAliases = ({ find, ingest }: Config): boolean => ingest.enabled && !find.readerPrivacy

/** 0 is no quota. */
const least = (quotas: number[]): number => quotas.reduce((a, b) => (a && b ? Math.min(a, b) : a || b))

function inAll(lists: string[][]): string[] {
  const sets = lists.map((list) => new Set(list))
  return (lists[0] ?? []).filter((peer) => sets.every((set) => set.has(peer)))
}

export function strictest(policies: Shared[]): Shared {
  const blocked = new Set(policies.flatMap(({ allow, except }) => (allow ? except : [])))
  const allowLists = policies.filter(({ allow }) => !allow).map(({ except }) => except)
  const quotas = policies.map((each) => new Map(each.quotas.map(({ peer, quota }) => [peer, quota])))
  return {
    allow: allowLists.length === 0,
    except: allowLists.length === 0 ? [...blocked] : inAll(allowLists).filter((peer) => !blocked.has(peer)),
    thirdParties: policies.every(({ thirdParties }) => thirdParties),
    // A node that names none has the default, which must not undo the others' trust.
    trustedPublishers: inAll(policies.map(({ trustedPublishers }) => trustedPublishers).filter((list) => list.length > 0)),
    quota: least(policies.map(({ quota }) => quota)),
    quotas: [...new Set(quotas.flatMap((each) => [...each.keys()]))].map((peer) => ({
      peer,
      quota: least(policies.map(({ quota }, index) => quotas[index].get(peer) ?? quota))
    }))
  }
}

export class SharedPolicy {
  /** The other nodes' policies, each once, as they were last exchanged. */
  private others: string[] = []
  /** Whether another node ingests without reader privacy. */
  otherOmitsAliases = false
  private combined?: { own: PolicyConfig; policy: PolicyConfig }

  constructor(
    private readonly cluster: Pick<Cluster, 'exchange'>,
    private readonly config: () => Config,
    private readonly logger: Logger
  ) {}

  /** The same object until the policy changes. */
  readonly get = (): PolicyConfig => {
    const own = this.config().policy
    if (this.combined?.own !== own) this.combined = { own, policy: { ...own, ...strictest([own, ...this.parsedOthers()]) } }
    return this.combined.policy
  }

  /** Tells the other nodes of this one's policy, and takes in theirs. Returns whether those have changed. */
  async exchange(): Promise<boolean> {
    const own = this.config().policy
    const text = JSON.stringify({ ...Object.fromEntries(SHARED.map((key) => [key, own[key]])), omitsAliases: omitsAliases(this.config()) })
    const others = [...new Set(await this.cluster.exchange(text))].sort()
    if (isDeepStrictEqual(others, this.others)) return false
    this.others = others
    this.combined = undefined
    const parsed = this.parsedOthers()
    this.otherOmitsAliases = parsed.some((other) => other.omitsAliases)
    const keys = SHARED.filter((key) => parsed.some((other) => !isDeepStrictEqual(other[key], own[key]))).map((key) => `policy.${key}`)
    if (keys.length > 0) this.logger.warn({ keys }, "the cluster's nodes have different policies; all go by the strictest")
    return true
  }

  private parsedOthers(): Notice[] {
    return this.others.map((text) => JSON.parse(text) as Notice)
  }
}
