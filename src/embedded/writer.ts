import { randomUUID } from 'node:crypto'
import type { Catalog } from '../catalog/catalog.js'
import { Chain } from '../catalog/chain/chain.js'
import { recordOutcome } from '../catalog/contexts/entries.js'
import { applyAdvertisement } from '../catalog/contexts/apply-advertisement.js'
import { type AdRecord, type ClaimRecord, keys, LOCAL_PUBLISHER, type Statement } from '../catalog/records/records.js'
import { dropClaims } from '../catalog/chain/drop.js'
import { sweep } from '../catalog/garbage/sweep.js'
import { messageOf } from '../errors.js'
import { view } from '../protocol/bytes.js'
import { packMultihashes } from '../protocol/ipld/multihash.js'
import { aliasesOf } from '../store/alias.js'
import { listNumber, StoreError } from '../store/store.js'

const BATCH = 16_384
/** How many of a call's multihashes are remembered, to leave out those that it lists twice. Earlier ones are settled, and so findable. */
const MAX_UNSETTLED = 32 * BATCH

/** `signedBy` picks among a third party's claims on the provider. */
type Fields = Pick<Statement, 'contextId'> & Partial<Statement> & Pick<ClaimRecord, 'signedBy'>

/** Changes an index without a publisher: each change is an advertisement that was never served, at the top of a chain. One call at a time. */
export class Writer {
  constructor(private readonly catalog: Catalog) {}

  async advertise(publisher: string, provider: string, { signedBy, ...fields }: Fields): Promise<{ cid: string; ad: AdRecord }> {
    const cid = `${LOCAL_PUBLISHER}-${randomUUID()}`
    const signer = signedBy === 'provider' ? provider : undefined
    const ad = await this.chain(publisher).edit((tx) => {
      const walk = tx.chain.nextWalk
      tx.changeChain({ nextWalk: walk + 1 })
      return applyAdvertisement(tx, cid, { provider, signer, statement: { addresses: [], metadata: '', ...fields } }, [walk, 0])
    })
    return { cid, ad }
  }

  /** An advertisement with entries, which it adds or, with `erases`, takes out. If their source throws, none of them count. */
  async advertiseEntries(
    publisher: string,
    provider: string,
    fields: Fields,
    multihashes: AsyncIterable<Uint8Array> | Iterable<Uint8Array>
  ): Promise<void> {
    const { store, recordStore, resident } = this.catalog
    const { cid, ad } = await this.advertise(publisher, provider, { ...fields, entries: LOCAL_PUBLISHER })
    const number = ad.number as number
    let count = 0
    const add = async (list: Uint8Array[], more: boolean): Promise<void> => {
      const batch = packMultihashes(list)
      count += batch.count
      if (resident.setting(keys.aliased())) await store.postings.add(number, aliasesOf(batch), more)
      await store.postings.add(number, batch, more)
    }
    try {
      if (recordStore.isOutOfNumbers) throw new StoreError('ERR_STORE_WRITE', 'the store has no advertisement numbers left for entries')
      let list: Uint8Array[] = []
      const unsettled = new Set<string>()
      try {
        for await (const multihash of multihashes) {
          const key = view(multihash).toString('latin1')
          if (unsettled.has(key)) continue
          unsettled.add(key)
          if (list.push(multihash) < BATCH) continue
          await add(list, true)
          list = []
          if (unsettled.size < MAX_UNSETTLED) continue
          await store.postings.settle(number)
          unsettled.clear()
        }
        await add(list, false)
      } finally {
        await store.postings.settle(number)
      }
    } catch (error) {
      await this.chain(publisher).edit((tx) => recordOutcome(tx, cid, number, { type: 'refused', count, reason: messageOf(error) }))
      throw error
    }
    await this.chain(publisher).edit((tx) => recordOutcome(tx, cid, number, { type: 'complete', count: fields.erases ? -count : count }))
  }

  async removeProvider(provider: string): Promise<void> {
    for (const { id, publisher } of this.catalog.resident.claimsOfProvider(provider)) {
      const chain = this.chain(publisher)
      await chain.edit((tx) => dropClaims(tx, (claim) => claim.id === id))
      await sweep(chain)
    }
  }

  /** Takes back the puts that a crash cut short. */
  async recover(): Promise<void> {
    for await (const [item, { cid }] of this.catalog.recordStore.rows(keys.queued('pending', LOCAL_PUBLISHER, 0))) {
      await this.chain(LOCAL_PUBLISHER).edit((tx) =>
        recordOutcome(tx, cid, listNumber(item), { type: 'refused', count: 0, reason: 'it was cut short' })
      )
    }
  }

  private chain(publisher: string): Chain {
    const { recordStore, resident, store } = this.catalog
    return new Chain(publisher, recordStore, resident, (event) => event.type === 'died' && store.postings.died(event.postings))
  }
}
