import { isDeepStrictEqual } from 'node:util'
import type { Scope } from '../../scope.js'
import { commit, putJson, recordsUnder, type Database } from '../chain/database.js'
import { addressesFor } from '../announce/local-addresses.js'
import { PROVIDERS, type ProviderRecord } from './records.js'

const isSameSet = (a: string[], b: string[]): boolean => isDeepStrictEqual(a.toSorted(), b.toSorted())

/** Each provider's addresses: those it last gave, and those that the chain has. */
export class ProviderBook {
  readonly #records = new Map<string, ProviderRecord>()
  #saved: Promise<void> = Promise.resolve()

  /** `chosen`, unless it is empty, is advertised in place of every provider's own addresses. `scope` is that of the farthest indexer. */
  constructor(
    private readonly db: Database,
    private readonly chosen: string[],
    private readonly scope: Scope
  ) {}

  async load(): Promise<void> {
    for await (const [id, record] of recordsUnder<ProviderRecord>(this.db, PROVIDERS)) this.#records.set(id, record)
  }

  /** The peers that have provided. */
  get ids(): string[] {
    return [...this.#records.keys()]
  }

  /** The addresses for the provider's next advertisement. Empty if none is known. */
  addressesOf(id: string): string[] {
    if (this.chosen.length > 0) return this.chosen
    const { addresses = [], advertised } = this.#records.get(id) ?? {}
    // Stored addresses may be of a narrower scope than today's indexers. If none fits, those last advertised are kept: they reveal nothing new.
    const fitting = this.scope === 'loopback' ? addresses : addressesFor(this.scope, addresses)
    return fitting.length > 0 ? fitting : (advertised ?? addresses)
  }

  /** The providers whose addresses in the chain are out of date. */
  moved(): string[] {
    return [...this.#records].flatMap(([id, { advertised }]) => (advertised && !isSameSet(advertised, this.addressesOf(id)) ? id : []))
  }

  /** Only a newer record changes the addresses, so a replayed one does not. Resolves once they are on disk. */
  note(id: string, addresses: string[], timestamp: number): Promise<void> {
    let record = this.#records.get(id)
    if (!record) this.#records.set(id, (record = { addresses: addresses.length > 0 ? addresses : this.chosen, timestamp }))
    else {
      if (addresses.length === 0 || timestamp <= record.timestamp) return this.#saved
      record.timestamp = timestamp
      if (isSameSet(addresses, record.addresses)) return this.#saved
      record.addresses = addresses
    }
    this.#saved = commit(this.db, (batch) => putJson(batch, PROVIDERS + id, record))
    return this.#saved
  }

  isFollowed(id: string): boolean {
    return this.#records.get(id)?.isFollowed === true
  }

  /** Notes the addresses that Kubo's RPC has just given. With none, the former ones stay. */
  async follow(id: string, addresses: string[]): Promise<void> {
    const record = this.#records.get(id) ?? { addresses: this.chosen, timestamp: 0 }
    if (record.isFollowed && (addresses.length === 0 || isSameSet(addresses, record.addresses))) return
    this.#records.set(id, Object.assign(record, { isFollowed: true }, addresses.length > 0 && { addresses }))
    await commit(this.db, (batch) => putJson(batch, PROVIDERS + id, record))
  }

  /** Returns the record to store with the advertisement. */
  advertised(id: string, addresses: string[]): ProviderRecord {
    return Object.assign(this.#records.get(id)!, { advertised: addresses })
  }
}
