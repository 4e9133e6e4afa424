import { isDeepStrictEqual } from 'node:util'
import { Copies } from '../chain/copies.js'
import type { Edit, RecordStore } from './record-store.js'
import { type ClaimRecord, type Key, keys } from './records.js'
import type { ChainRecord, PublisherRecord } from './sync-records.js'
import { totalCount } from '../contexts/entry-counts.js'

const NO_CLAIMS: readonly ClaimRecord[] = []
const LOADED_AT_ONCE = 64

function setOrDelete<K, V>(map: Map<K, V>, key: K, value: V | undefined): void {
  if (value === undefined) map.delete(key)
  else map.set(key, value)
}

/** The records that are few enough to be held in memory: publishers, chains, claims and settings. It follows the record store's commits. */
export class ResidentRecords {
  readonly publishers = new Map<string, PublisherRecord>()
  readonly chains = new Map<string, ChainRecord>()
  readonly claims = new Map<number, ClaimRecord>()
  readonly settings = new Map<string, unknown>()
  readonly byProvider = new Map<string, readonly ClaimRecord[]>()
  readonly copies: Copies
  private settingEdits = 0

  private constructor(private readonly recordStore: RecordStore) {
    this.copies = new Copies(this, recordStore)
    recordStore.onEdit((edit) => this.apply(edit))
  }

  static async load(recordStore: RecordStore): Promise<ResidentRecords> {
    const resident = new ResidentRecords(recordStore)
    await resident.reloadSettings()
    for await (const [id, record] of recordStore.rows(keys.publisher(''))) resident.publishers.set(id, record)
    for await (const [id, chain] of recordStore.rows(keys.chain(''))) resident.chains.set(id, chain)
    for (const claim of await resident.readClaims([...resident.chains.values()].flatMap((chain) => chain.claims)))
      resident.setClaim(claim.id, claim)
    await resident.copies.settled()
    return resident
  }

  setting<T>(key: Key<T>): T | undefined {
    return this.settings.get(key.item) as T | undefined
  }

  registeredPeers(): string[] {
    const prefix = keys.registration('').item
    return [...this.settings.keys()].filter((item) => item.startsWith(prefix)).map((item) => item.slice(prefix.length))
  }

  claimsOfProvider(provider: string): readonly ClaimRecord[] {
    return this.byProvider.get(provider) ?? NO_CLAIMS
  }

  claimOf(publisher: string, provider: string): ClaimRecord | undefined {
    return this.claimsOfProvider(provider).find((claim) => claim.publisher === publisher)
  }

  claimsOfPublisher(publisher: string): ClaimRecord[] {
    return (this.chains.get(publisher)?.claims ?? []).map((id) => this.claims.get(id)).filter((claim) => claim !== undefined)
  }

  floorOf(claim: ClaimRecord): number {
    return this.chains.get(claim.publisher)?.floor ?? Infinity
  }

  /** The number of a claim's live entries. */
  entriesOf(claim: ClaimRecord): number {
    return totalCount(claim.tally, this.floorOf(claim))
  }

  /** Takes in what another node has written of a publisher, if `wanted` still holds once that is read. */
  async reload(publisher: string, wanted: () => boolean): Promise<void> {
    const [record, chain] = await Promise.all([
      this.recordStore.get(keys.publisher(publisher)),
      this.recordStore.get(keys.chain(publisher))
    ])
    const claims = await this.readClaims(chain?.claims ?? [])
    if (!wanted()) return
    for (const id of this.chains.get(publisher)?.claims ?? []) this.setClaim(id, undefined)
    for (const claim of claims) this.setClaim(claim.id, claim)
    setOrDelete(this.publishers, publisher, record)
    setOrDelete(this.chains, publisher, chain)
  }

  /** Takes in the settings as they are stored. Returns whether any has changed. */
  async reloadSettings(): Promise<boolean> {
    for (;;) {
      const edits = this.settingEdits
      await this.recordStore.flushed('')
      const rows: [string, unknown][] = []
      // Any setting's key names the group that holds them all.
      for await (const row of this.recordStore.rows(keys.frozen())) rows.push(row)
      // A setting that was committed here meanwhile may be missing from the rows.
      if (edits !== this.settingEdits) continue
      if (isDeepStrictEqual(new Map(rows), this.settings)) return false
      this.settings.clear()
      for (const [item, value] of rows) this.settings.set(item, value)
      return true
    }
  }

  private async readClaims(ids: number[]): Promise<ClaimRecord[]> {
    const claims: ClaimRecord[] = []
    for (let from = 0; from < ids.length; from += LOADED_AT_ONCE) {
      const some = await Promise.all(ids.slice(from, from + LOADED_AT_ONCE).map((id) => this.recordStore.get(keys.claim(id))))
      claims.push(...some.filter((claim) => claim !== undefined))
    }
    return claims
  }

  private apply({ key, value }: Edit): void {
    if (key.table === 'publishers') setOrDelete(this.publishers, key.item, value as PublisherRecord | undefined)
    else if (key.table === 'chains') {
      setOrDelete(this.chains, key.item, value as ChainRecord | undefined)
      this.copies.chainChanged(key.item)
    } else if (key.table === 'claims') this.setClaim(Number(key.group), value as ClaimRecord | undefined)
    else if (key.table === 'settings') {
      this.settingEdits++
      setOrDelete(this.settings, key.item, value)
    }
  }

  private setClaim(id: number, claim: ClaimRecord | undefined): void {
    const provider = (claim ?? this.claims.get(id))?.provider
    if (provider === undefined) return
    setOrDelete(this.claims, id, claim)
    const claims = this.claimsOfProvider(provider).filter((each) => each.id !== id)
    if (claim) claims.push(claim)
    setOrDelete(this.byProvider, provider, claims.length > 0 ? claims : undefined)
    this.copies.claimChanged(provider)
  }
}
