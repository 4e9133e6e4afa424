/** The shapes of the records, and their keys. Bytes are base64, CIDs and peer IDs strings, times milliseconds. forms/ has how they are stored. */
import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { peerIdBytes } from '../../protocol/peer/peer-id.js'
import { listItem, type Table } from '../../store/store.js'
import type { Position, Ranked } from '../chain/position.js'
import type { ChainRecord, Command, Failure, PublisherRecord } from './sync-records.js'
import type { EntryCounts } from '../contexts/entry-counts.js'

/** The publisher of what is put into an embedded index. */
export const LOCAL_PUBLISHER = 'local'

/** The reason of an advertisement that is kept only as a link of its chain. */
export const PROVIDER_REMOVED = 'its provider was removed'

interface ExtendedEntry {
  id: string
  addresses: string[]
  metadata: string
}

export interface ExtendedSet {
  override: boolean
  providers: ExtendedEntry[]
}

/** What one publisher says of one provider. A provider that is removed and comes back has a new claim. */
export interface ClaimRecord {
  id: number
  publisher: string
  provider: string
  /** In a third party's claim: whose key has signed its advertisements. See claims.ts. Earlier releases left it out; revise.ts fills it in. */
  signedBy?: 'provider' | 'publisher' | 'both'
  created: number
  /** The provider's newest advertisement, and when it was applied. */
  latest?: Ranked<{ cid?: string; time: number }>
  /** What `latest` was when nothing of the claim last waited. */
  completed?: Ranked<{ cid?: string; time: number }>
  addresses?: Ranked<{ list: string[]; time: number }>
  extended?: Ranked<ExtendedSet>
  /** Some context has extended providers of its own. */
  contextual?: boolean
  /** Some context has had several lists of entries at once, which may overlap. */
  mixed?: boolean
  /** Live entries. */
  tally: EntryCounts
  /** Its rows in the two queues of entries. */
  pending: number
  retries: number
  /** Its publisher has been silent for `hideAfter`, so it is left out of answers. */
  hidden?: boolean
  /** The advertisement that was the latest when the node was frozen, and the time of that freeze. */
  frozenAt?: { advertisement: string; time: number }
}

/** What a valid advertisement says. It is kept so that it can be applied again without a fetch. */
export interface Statement {
  addresses: string[]
  contextId: string
  metadata: string
  isRm?: boolean
  entries?: string
  extended?: ExtendedSet
  /** Its entries leave the context. Only an embedded index says this. */
  erases?: boolean
}

/** The outcome of an advertisement's checks: a statement, or else a reason. */
export interface Verification {
  previous?: string
  signer?: string
  provider?: string
  statement?: Statement
  reason?: string
}

export type Queue = 'pending' | 'retries'

/** How far an advertisement's entries are stored. */
export interface EntriesCursor {
  /** The blocks to come, the next one last, each with its depth in a HAMT. */
  stack: [cid: string, depth: number][]
  chunks: number
  count: number
}

/** One advertisement, as one publisher served it. */
export interface AdRecord extends Verification {
  position: Position
  /** Its row in the publisher's history, where a packed store keeps this record: a changed record must keep it. Format 1 has none. */
  history?: number
  /** The head of the walk that came down to this advertisement, if another walk had begun at it. */
  above?: string
  /** `removed`: its entries were not wanted, because a later advertisement removes them. */
  state: 'pending' | 'indexed' | 'skipped' | 'removed'
  time: number
  claim?: number
  /** What its postings are stored under. A number that has died never lives again; the advertisement gets a new one. */
  number?: number
  /** During a resync: the number that answers until the new one is complete. */
  replaced?: number
  /** What it has added to the entry counts of its context and its claim. */
  count?: number
  queue?: Queue
  cursor?: EntriesCursor
  /** While it is pending: the failure of which `reason` is the message. */
  failure?: Failure
  /** A higher advertisement of its context names the same entries, and holds the number. */
  repeats?: true
  /** It took its number over from an advertisement that it repeats. */
  inherited?: true
  /** It has postings under a deferred removal of its own walk. */
  doomed?: true
}

/** All that a lookup needs to get from a posting to its context. */
export interface NumberRecord {
  claim: number
  context: string
  position: Position
  /** Its postings take those multihashes out of the context. */
  erases?: boolean
  /** Spares a lookup the read of the context. numbers.ts keeps it equal to the context's record. */
  copy?: ContextCopy
}

/** A number's record as a packed store holds it: it has a copy of its context, or else that context's name. */
export type StoredNumber = Omit<NumberRecord, 'context'> & { context?: string }

/** What a lookup needs of a context. */
export type ContextCopy = Pick<ContextRecord, 'contextId' | 'metadata' | 'removal' | 'extended'>

/** One list of entries of a context, and its holder: that advertisement's row in the history, or its CID if its record names no row. */
export type EntriesList = [tag: string, holder: number | string]

export interface ContextRecord {
  contextId: string
  metadata?: Ranked<string>
  removal?: Position
  extended?: Ranked<ExtendedSet>
  /** Its item in the claim's list of contexts with extended providers. */
  listed?: number
  /** The numbers whose records may have a copy of this one. */
  copiedTo?: number[]
  /** A removal that keeps older entries from being fetched, but has taken nothing out of the index. See order.ts. */
  deferred?: Position
  /** Each distinct list of entries, and the advertisement that holds it. See repeats.ts. */
  lists?: EntriesList[]
  tally: EntryCounts
}

/** An advertisement whose entries wait to be fetched, from `due` on. */
export interface QueueRow {
  cid: string
  position: Position
  failures: number
  due: number
}

/** The addresses that a provider has registered itself. */
interface Registration {
  addresses: string[]
  sequence: string
  time: number
}

export interface Key<T> {
  table: Table
  group: string
  item: string
  /** All three, for use in a map. */
  text: string
  /** Never set: it ties the key to its record's shape. */
  type?: T
}

export function keyOf<T>(table: Table, group: string, item: string): Key<T> {
  return { table, group, item, text: `${table} ${group} ${item}` }
}

export const keys = {
  allowed: (peer: string): Key<boolean> => keyOf('settings', '', `allowed/${peer}`),
  registration: (peer: string): Key<Registration> => keyOf('settings', '', `registration/${peer}`),
  /** The time of the freeze. */
  frozen: (): Key<number> => keyOf('settings', '', 'frozen'),
  /** Set while every posting has its alias. */
  aliased: (): Key<boolean> => keyOf('settings', '', 'aliased'),
  command: (item: string): Key<Command> => keyOf('orders', '', item),
  publisher: (id: string): Key<PublisherRecord> => keyOf('publishers', '', id),
  chain: (publisher: string): Key<ChainRecord> => keyOf('chains', '', publisher),
  claim: (id: number): Key<ClaimRecord> => keyOf('claims', String(id), ''),
  ad: (cid: string, publisher: string): Key<AdRecord> => keyOf('ads', cid, publisher),
  number: (number: number): Key<NumberRecord> => keyOf('numbers', String(number), ''),
  context: (name: string, claim: number): Key<ContextRecord> => keyOf('contexts', name, String(claim)),
  /** The CID of each advertisement that the publisher has a record of. */
  history: (publisher: string, number: number): Key<string> => keyOf('history', publisher, listItem(number)),
  queued: (queue: Queue, publisher: string, number: number): Key<QueueRow> => keyOf(queue, publisher, listItem(number)),
  /** The name of each of a claim's contexts that has extended providers. */
  extended: (claim: number, number: number): Key<string> => keyOf('extended', String(claim), listItem(number))
}

/** Reader privacy's name for a provider's context. */
export function valueKey(provider: string, contextId: string): Buffer {
  return Buffer.concat([peerIdBytes(provider), Buffer.from(contextId, 'base64')])
}

/** Spares hashes: a context's name is needed several times while one advertisement is indexed. */
const recentNames = new LRUCache<string, string>({ max: 1024 })

/** The key of a context's record. Reader privacy asks for metadata by this same hash, and so needs no index of its own. */
export function contextName(provider: string, contextId: string): string {
  const pair = `${provider} ${contextId}`
  let name = recentNames.get(pair)
  if (name === undefined) recentNames.set(pair, (name = hash('sha256', valueKey(provider, contextId), 'base64url')))
  return name
}
