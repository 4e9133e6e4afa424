/** The likely cause of a difference, and the command that mends it. Where nothing tells who is right, the first indexer is taken to be. */
import { dialAddresses } from '../ingest/follow/import-publishers.js'
import { answerAddresses } from '../protocol/address/answer-addresses.js'
import type { Fate } from './chain-sampler.js'
import { type Difference, NOT_FOUND } from './differences.js'
import type { Side } from './side.js'

export interface Explanation {
  cause: string
  /** `on` is the origin of the indexer whose operator runs it. */
  mend?: { on: string; command: string }
}

/** What is known of the provider's chain. */
export interface Evidence {
  /** Whether its publisher has answered. */
  isReachable: boolean
  /** The signed head's chain, newest first. */
  cids: readonly string[]
  /** Of the context that differs. */
  fate?: Fate
  /** Why the side that does not serve the provider has skipped its newest advertisement. */
  refusal?: string
  mirror?: string
}

/** Addresses come from publishers, and the command will be pasted into a shell. */
const word = (text: string): string => (/^[\w./:%@-]+$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`)

export function explain(sides: [Side, Side], { provider, kind, says }: Difference, evidence: Evidence): Explanation {
  const [first, second] = sides
  const other = (side: Side): Side => (side === first ? second : first)
  const saying = (text: string): Side => (says[0] === text ? first : second)
  const admin = (side: Side, cause: string, words: string): Explanation => ({
    cause: `the ${side.name} ${cause}`,
    mend: { on: side.origin, command: `${side.isIpnid ? 'ipnid' : 'storetheindex'} admin ${words}` }
  })

  /** `side` has less than it should, or something older. Its own word on why outranks the guess. */
  function lacks(side: Side, guess: string, flag = ' --resync'): Explanation {
    const { isFrozen, gap, lag, error } = side.providers.get(provider)?.trouble ?? {}
    if (isFrozen && side.isIpnid) return admin(side, 'is frozen', 'unfreeze')
    const troubles = [gap && `has a gap at ${gap}`, lag && `has ${lag} more to index`, error && `reports: ${error}`].filter(Boolean)
    const cause = troubles.join(', and ') || guess
    const publisher = [other(side), side].map((each) => each.providers.get(provider)?.publisher).find((each) => each?.addresses.length)
    if (!evidence.isReachable || !publisher) {
      const source = `${evidence.mirror ? word(evidence.mirror) : '<mirror>'} --confirm-with ${other(side).origin}`
      const why = `${cause}; the publisher does not answer, so only a mirror can help`
      return side.isIpnid ? admin(side, why, `import-mirror ${source}`) : { cause: `the ${side.name} ${why}` }
    }
    const address = dialAddresses(publisher.addresses).map((each) => ` --addr ${word(each)}`)
    return admin(side, cause, `sync --pubid ${publisher.id}${address[0] ?? ''}${gap ? ' --resync' : flag}`)
  }

  /** The side whose newest advertisement is the older one, if they differ. */
  function behind(): Side | undefined {
    const heads = sides.map((side) => side.served(provider)?.head)
    if (heads[0] === heads[1]) return undefined
    const [a, b] = heads.map((head) => evidence.cids.indexOf(head ?? '') >>> 0)
    return a > b || heads[0] === undefined ? first : second
  }

  if (kind === 'provider') {
    const { refusal = '' } = evidence
    const blocked = says.includes('blocked') ? provider : /(\w+) is blocked$/.exec(refusal)?.[1]
    if (/policy\.\w+/.test(refusal)) return { cause: `the policy of the ${saying('not listed').name} refuses it: ${refusal}` }
    if (first.served(provider)) {
      if (blocked) return admin(second, `has blocked ${blocked === provider ? 'it' : 'its publisher'}`, `allow --peer ${blocked}`)
      return says[1] === 'inactive'
        ? lacks(second, 'hides it, as its publisher was silent', '')
        : lacks(second, 'has never synced it, or has removed or blocked it ("ipnid admin moderation" tells)')
    }
    if (says[0] === 'inactive') return lacks(first, 'hides it, as its publisher was silent', '')
    if (blocked) return admin(second, 'serves a provider that the first has blocked', `block --peer ${blocked}`)
    return admin(
      second,
      'serves a provider that the first has removed or blocked; if the first only lacks it, swap the URLs for the command that syncs it',
      `rm-provider --provider ${provider}`
    )
  }
  const late = kind === 'head' || !evidence.fate ? behind() : undefined
  if (late) return lacks(late, 'has not synced its newest advertisements', '')

  const { fate } = evidence
  switch (kind) {
    case 'content': {
      const without = saying(NOT_FOUND)
      if (!without.finds && !without.isIpnid)
        return { cause: `the ${without.name} finds nothing at all; if its index is in dhstore, name it first and give --dhstore` }
      if (fate === 'removed') return lacks(other(without), 'has missed the removal of this context')
      return fate || without === second
        ? lacks(without, `lacks these entries${fate ? '' : ', unless the first has missed their removal'}`)
        : lacks(second, 'has missed the removal of this context, unless the first lacks its entries')
    }
    case 'metadata':
      return lacks(typeof fate === 'object' && says[1] === fate.metadata ? first : second, 'has missed an update of this context')
    case 'addresses': {
      const [a, b] = says.map((list) => answerAddresses(list.split(' '), 'routable').join())
      const isFiltered = a === b && says.some((list) => list === 'none' || list.split(' ').join() === a)
      return isFiltered
        ? { cause: 'one hides private addresses: ask both from one network, and set find.publicAddressesOnly as FilterIPs is set' }
        : lacks(second, 'has missed a change of addresses')
    }
    default: {
      const listed = (side: Side): string[] => side.served(provider)?.extended.map(({ text }) => text) ?? []
      const forgets = (side: Side): boolean => {
        const all = new Set(listed(other(side)))
        return !side.isIpnid && all.size > listed(side).length && listed(side).every((text) => all.has(text))
      }
      return evidence.isReachable && sides.some(forgets)
        ? { cause: "storetheindex keeps only a provider's newest set of extended providers; ipnid keeps the chain's and each context's" }
        : lacks(second, 'has missed a change of extended providers, or has blocked one of them')
    }
  }
}
