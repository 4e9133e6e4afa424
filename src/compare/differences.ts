/** Tells how two indexers' answers differ. */
import { base58btc } from 'multiformats/bases/base58'
import type { Found } from './answers.js'
import type { Side } from './side.js'

export const KINDS = ['provider', 'head', 'addresses', 'extended', 'content', 'metadata'] as const

export interface Difference {
  provider: string
  kind: (typeof KINDS)[number]
  /** What the first and the second say. */
  says: [string, string]
  /** For one that a lookup has shown. The multihash is in base58, and the ContextID in base64. */
  multihash?: string
  contextId?: string
}

export const NOT_FOUND = 'not found'

type Pair<T> = [T, T]

const both = <T, R>([first, second]: Pair<T>, map: (each: T) => R): Pair<R> => [map(first), map(second)]

/** One item that only the first has, and one that only the second has; nothing if they have the same. */
function unshared(lists: Pair<string[]>): Pair<string> | undefined {
  const [first, second] = both(lists, (list) => new Set(list))
  const only = [lists[0].find((item) => !second.has(item)), lists[1].find((item) => !first.has(item))]
  return only.some(Boolean) ? [only[0] ?? 'not that one', only[1] ?? 'not that one'] : undefined
}

/** A provider that is blocked or inactive gives no answers, just as one that is not listed. */
export function listedDifferences(sides: Pair<Side>, provider: string): Difference[] {
  const [first, second] = both(sides, (side) => side.served(provider))
  if (!first && !second) return []
  if (!first || !second)
    return [{ provider, kind: 'provider', says: both(sides, (side) => side.providers.get(provider)?.state ?? 'not listed') }]
  const compared: [Difference['kind'], Pair<string> | undefined][] = [
    ['head', both([first, second], ({ head }) => head ?? 'none')],
    ['addresses', both([first, second], ({ addresses }) => addresses.join(' ') || 'none')],
    ['extended', unshared(both([first, second], ({ extended }) => extended.map(({ text }) => text)))]
  ]
  return compared.flatMap(([kind, says]) => (says && says[0] !== says[1] ? { provider, kind, says } : []))
}

/** A provider's own record for one context, and those of its extended providers. */
interface Context {
  own: Found
  extended: Found[]
}

const textOf = ({ provider, addresses, metadata }: Found): string => `${provider} at ${addresses.join(' ')} with the metadata ${metadata}`

/** An answer does not mark extended providers, but gives them right after the record that they extend. */
function contextsOf(side: Side, answer: Found[]): Map<string, Context> {
  const contexts = new Map<string, Context>()
  let last: Context | undefined
  for (const record of answer) {
    const isExtended =
      side.finds !== 'private' &&
      last?.own.contextId === record.contextId &&
      side.providers.get(last.own.provider)?.extended.some(({ id }) => id === record.provider)
    // storetheindex leaves an extended provider's empty metadata empty, which means the record's.
    if (last && isExtended) last.extended.push({ ...record, metadata: record.metadata || last.own.metadata })
    else contexts.set(`${record.provider} ${record.contextId}`, (last = { own: record, extended: [] }))
  }
  return contexts
}

/** The order of records does not count. A private lookup has no addresses or extended providers: its clients take those from the list. */
export function answerDifferences(sides: Pair<Side>, multihash: Uint8Array, answers: Pair<Found[]>): Difference[] {
  const isPrivate = sides.some(({ finds }) => finds === 'private')
  const line = (record: Found): string => `${record.contextId} ${textOf(isPrivate ? { ...record, addresses: [] } : record)}`
  if (!unshared(both(answers, (answer) => answer.map(line)))) return []

  const contexts = [contextsOf(sides[0], answers[0]), contextsOf(sides[1], answers[1])]
  return [...new Map([...contexts[0], ...contexts[1]])].flatMap(([key, { own }]): Difference[] => {
    const [first, second] = contexts.map((each) => each.get(key))
    const differs = (kind: Difference['kind'], says?: Pair<string>): Difference[] | undefined =>
      says && says[0] !== says[1]
        ? [{ provider: own.provider, kind, says, multihash: base58btc.baseEncode(multihash), contextId: own.contextId }]
        : undefined
    if (!first || !second)
      return (
        differs(
          'content',
          both([first, second], (context) => (context ? 'found' : NOT_FOUND))
        ) ?? []
      )
    const pair: Pair<Context> = [first, second]
    const metadata = differs(
      'metadata',
      both(pair, (context) => context.own.metadata)
    )
    if (metadata || isPrivate) return metadata ?? []
    return (
      differs(
        'addresses',
        both(pair, (context) => context.own.addresses.join(' ') || 'none')
      ) ??
      differs('extended', unshared(both(pair, ({ extended }) => extended.map(textOf)))) ??
      []
    )
  })
}
