/**
 * The form of new local stores. The records that grow with the number of advertisements are packed (packing.ts), and
 * laid out so that each hash is stored about once. All other records are JSON under their own keys.
 *
 *   table     group            item             value
 *   history   short publisher  history number   the advertisement's CID and record
 *   ads       short CID        short publisher  the history number
 *   contexts  short name       claim            the context's record
 *   numbers   number                            the number's record, without the context's name if it has a copy
 *
 * An advertisement's record lies in its history row because its neighbours there are of the same chain. They repeat its
 * provider, its addresses and the CID that it links to, and LevelDB's compression removes those.
 */
import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import { type Change, listItem, listNumber, type RecordKey, type Records } from '../../../store/store.js'
import { changed } from '../../../util/changed.js'
import {
  type AdRecord,
  type ClaimRecord,
  contextName,
  type ContextRecord,
  type Key,
  keys,
  type NumberRecord,
  type StoredNumber
} from '../records.js'
import { type Edit, type RecordForm, unreadable } from './form.js'
import { jsonChange, JsonForm } from './json-form.js'
import { ascii, base64, cid, type Codec, count, list, oneOf, pack, pair, pairOf, record, unpack } from './packing.js'

/** 96 bits of a SHA-256. Every short key includes its publisher or its claim, so a forced collision harms only whoever forced it. */
const SHORT_LENGTH = 16
/** Stands for the publisher as an advertisement's signer or provider. */
const PUBLISHER = '='

// These lists are the stored form: never change them. A field that they lack is stored too, as JSON.
// Fields that neighbouring rows share come first, so that compression finds them as one match.
const flag = oneOf(false, true)
const metadata = record({ value: base64, position: pair })
const AD_ROW = record({
  publisher: ascii,
  ad: record({
    signer: ascii,
    provider: ascii,
    state: oneOf('pending', 'indexed', 'skipped', 'removed'),
    claim: count,
    statement: record({ addresses: list(ascii), metadata: base64, isRm: flag, contextId: base64, entries: cid }),
    count,
    position: pair,
    number: count,
    time: count,
    queue: oneOf('pending', 'retries'),
    inherited: flag,
    doomed: flag,
    repeats: flag,
    above: cid,
    previous: cid
  }),
  cid,
  history: count
})
const CONTEXT_ROW = record({
  contextId: base64,
  metadata,
  removal: pair,
  tally: list(pair),
  copiedTo: list(count),
  deferred: pair,
  lists: list(pairOf(ascii, count))
})
const NUMBER_ROW = record({
  claim: count,
  position: pair,
  context: ascii,
  copy: record({ contextId: base64, metadata, removal: pair })
})

/** A row of `history` or `ads`. The latter has only `history`, unless the record names no history row and so lies in it. */
interface AdRow {
  publisher?: string
  cid?: string
  ad?: AdRecord
  history?: number
}

const shortHash = (text: string): string => hash('sha256', text, 'base64url').slice(0, SHORT_LENGTH)

function decode<T>(codec: Codec, text: string, row: RecordKey): T {
  try {
    return unpack(codec, text) as T
  } catch (cause) {
    throw unreadable(row, cause)
  }
}

function rowOfAd({ group, item: publisher }: Key<unknown>, ad: AdRecord): AdRow {
  const signer = ad.signer === publisher ? PUBLISHER : ad.signer
  const provider = ad.provider === publisher ? PUBLISHER : ad.provider
  return { publisher, cid: group, ad: changed(ad, { signer, provider, history: undefined }) }
}

export class PackedForm implements RecordForm {
  private readonly json: JsonForm
  private readonly shortPublishers = new LRUCache<string, string>({ max: 4096, memoMethod: shortHash })
  /** A claim's provider never changes. */
  private readonly providers = new LRUCache<number, string>({ max: 4096 })

  constructor(private readonly records: Records) {
    this.json = new JsonForm(records)
  }

  get(key: Key<unknown>, patient: boolean): Promise<unknown> {
    switch (key.table) {
      case 'ads':
        return this.getAd(key)
      case 'history':
        return this.read<AdRow>(AD_ROW, this.historyRow(key)).then((row) => row?.cid)
      case 'contexts':
        return this.read(CONTEXT_ROW, contextRow(key))
      case 'numbers':
        return this.getNumber(key).then((number) => number && this.named(number))
      default:
        return this.json.get(key, patient)
    }
  }

  getNumber(key: Key<unknown>): Promise<StoredNumber | undefined> {
    return this.read(NUMBER_ROW, key)
  }

  async scan(key: Omit<Key<unknown>, 'text'>, limit: number): Promise<[string, unknown][]> {
    switch (key.table) {
      case 'ads':
        return (await this.adsOf(key.group)).filter(([publisher]) => publisher >= key.item).slice(0, limit)
      case 'history':
        return (await this.readRows<AdRow>(AD_ROW, this.historyRow(key), limit)).map(([item, row]) => [item, row.cid])
      case 'contexts':
        return this.readRows(CONTEXT_ROW, contextRow(key), limit)
      case 'numbers':
        throw new TypeError('a number has one record, and no rows to scan')
      default:
        return this.json.scan(key, limit)
    }
  }

  changes(edits: Edit[]): Change[] {
    const changes: Change[] = []
    const put = ({ table, group, item }: RecordKey, codec: Codec, value: unknown): void => {
      changes.push({ table, group, item, value: value === undefined ? undefined : pack(codec, value) })
    }
    // A history row is written for its own edit or for its advertisement's, and a write may name a row only once.
    const history = new Map<string, [RecordKey, AdRow | undefined]>()
    for (const edit of edits) {
      const { key, value } = edit
      if (key.table === 'ads') {
        const number = (value as AdRecord | undefined)?.history
        const row = value === undefined ? undefined : rowOfAd(key, value as AdRecord)
        const pointer = this.adRow(key)
        put(pointer, AD_ROW, number === undefined ? row : { history: number })
        if (number === undefined) continue
        const item = listItem(number)
        history.set(item, [{ table: 'history', group: pointer.item, item }, row])
      } else if (key.table === 'history') {
        if (!history.has(key.item))
          history.set(key.item, [this.historyRow(key), value === undefined ? undefined : { publisher: key.group, cid: value as string }])
      } else if (key.table === 'contexts') {
        put(contextRow(key), CONTEXT_ROW, value)
      } else if (key.table === 'numbers') {
        const number = value as StoredNumber | undefined
        put(key, NUMBER_ROW, number?.copy ? changed(number, { context: undefined }) : number)
      } else {
        changes.push(jsonChange(edit))
      }
    }
    for (const [key, row] of history.values()) put(key, AD_ROW, row)
    return changes
  }

  async recordOf(row: Change): Promise<Edit | undefined> {
    const { table, group, item, value = '' } = row
    switch (table) {
      case 'ads': {
        const { ad, cid = '', publisher = '' } = (await this.follow(item, decode(AD_ROW, value, row))) ?? {}
        if (!ad) throw unreadable(row, new Error('the row that it points to is gone'))
        return { key: keys.ad(cid, publisher), value: ad }
      }
      case 'history': {
        const { publisher = '', cid } = decode<AdRow>(AD_ROW, value, row)
        return { key: keys.history(publisher, listNumber(item)), value: cid }
      }
      case 'contexts': {
        const { copiedTo: _, ...context } = decode<ContextRecord>(CONTEXT_ROW, value, row)
        const provider = await this.providerOf(Number(item))
        return provider === undefined
          ? undefined
          : { key: keys.context(contextName(provider, context.contextId), Number(item)), value: context }
      }
      case 'numbers': {
        const number = await this.named(decode(NUMBER_ROW, value, row))
        delete number?.copy
        return number && { key: keys.number(Number(group)), value: number }
      }
      default:
        return this.json.recordOf(row)
    }
  }

  private adRow({ group, item }: RecordKey): RecordKey {
    return { table: 'ads', group: shortHash(group), item: this.shortPublishers.memo(item) }
  }

  private historyRow({ group, item }: RecordKey): RecordKey {
    return { table: 'history', group: this.shortPublishers.memo(group), item }
  }

  private async getAd(key: Key<unknown>): Promise<AdRecord | undefined> {
    const pointer = this.adRow(key)
    const first = await this.read<AdRow>(AD_ROW, pointer)
    const row = first && (await this.follow(pointer.item, first))
    return row?.cid === key.group && row.publisher === key.item ? row.ad : undefined
  }

  /** Each publisher's record of an advertisement, in the order of the publishers. */
  private async adsOf(cid: string): Promise<[publisher: string, ad: AdRecord][]> {
    const found: [string, AdRecord][] = []
    for (const [short, first] of await this.readRows<AdRow>(AD_ROW, { table: 'ads', group: shortHash(cid), item: '' }, Infinity)) {
      const row = await this.follow(short, first)
      if (row?.cid === cid && row.publisher && row.ad) found.push([row.publisher, row.ad])
    }
    return found.sort(([a], [b]) => (a < b ? -1 : 1))
  }

  /** From a row of `ads` to the row with the record, which is then as it was committed. */
  private async follow(shortPublisher: string, first: AdRow): Promise<AdRow | undefined> {
    const { history } = first
    const row =
      history === undefined ? first : await this.read<AdRow>(AD_ROW, { table: 'history', group: shortPublisher, item: listItem(history) })
    if (!row?.ad) return undefined
    if (row.ad.signer === PUBLISHER) row.ad.signer = row.publisher
    if (row.ad.provider === PUBLISHER) row.ad.provider = row.publisher
    if (history !== undefined) row.ad.history = history
    return row
  }

  /** Absent if the claim is gone: the number is then dead, and its context has no name any more. */
  private async named(number: StoredNumber): Promise<NumberRecord | undefined> {
    if (!number.copy) return number as NumberRecord
    const provider = await this.providerOf(number.claim)
    return provider === undefined ? undefined : Object.assign(number, { context: contextName(provider, number.copy.contextId) })
  }

  private async providerOf(claim: number): Promise<string | undefined> {
    const provider = this.providers.get(claim) ?? ((await this.json.get(keys.claim(claim), false)) as ClaimRecord | undefined)?.provider
    this.providers.set(claim, provider)
    return provider
  }

  private async read<T>(codec: Codec, row: RecordKey): Promise<T | undefined> {
    const text = await this.records.get(row.table, row.group, row.item)
    return text === undefined ? undefined : decode<T>(codec, text, row)
  }

  private async readRows<T>(codec: Codec, { table, group, item: from }: RecordKey, limit: number): Promise<[item: string, value: T][]> {
    const rows = await this.records.scan(table, group, from, limit)
    return rows.map(([item, text]) => [item, decode<T>(codec, text, { table, group, item })])
  }
}

/** A context's name is a SHA-256 already. */
function contextRow({ group, item }: RecordKey): RecordKey {
  return { table: 'contexts', group: group.slice(0, SHORT_LENGTH), item }
}
