import type { PrivateKey } from '@libp2p/interface'
import { CID } from 'multiformats/cid'
import { IpnidError } from '../../errors.js'
import { encodeAdvertisement, NO_ENTRIES } from '../../protocol/ipni/advertisement.js'
import { NO_BYTES } from '../../protocol/bytes.js'
import { signHead } from '../../protocol/ipni/head.js'
import { signerOf } from '../../protocol/peer/keys.js'
import { signAdvertisement, type UnsignedAdvertisement } from '../../protocol/ipni/signature.js'
import { Serial } from '../../util/serial.js'
import { BlockSets } from './block-sets.js'
import { commit, keyOf, putJson, readJson, type Batch, type Database } from './database.js'
import { type OnDamage, providedChunk } from '../sidecar/chunks.js'

interface State {
  /** The publisher's own peer ID. */
  owner: string
  head?: string
  /** The owner's addresses, as in its newest advertisement. */
  addresses: string[]
  /** Every advertisement so far is of another provider. */
  onlyOthers?: true
}

export type Fields = Partial<Omit<UnsignedAdvertisement, 'previous' | 'provider'>>

/** Advertisements and records that reach the disk together. Reads do not see what it has written. */
export interface Update {
  batch: Batch
  /** Resolves to the new advertisement's CID. Addresses, when given, hold from here on. */
  append(fields: Fields, keys?: Map<string, PrivateKey>): Promise<string>
  /** The same for any provider, whose addresses `fields` must have. */
  appendFor(provider: string, fields: Fields & { addresses: string[] }): Promise<string>
  /** Sets the owner's addresses while the chain has no advertisement of the owner's. */
  noteAddresses(addresses: string[]): void
}

/**
 * The signed chain. Updates run one at a time, each as one synced write that moves the head and adds all that
 * the head links to. The head is shown only after that write, so a crash can lose no advertisement that anyone
 * has seen, and no two that anyone has seen can follow the same one. Advertisements and their entries are kept for good,
 * also those of removed contexts; only the sidecar's expired entries are deleted.
 */
export class Chain {
  readonly id: string
  readonly chunks: BlockSets
  /** Called after the head has moved. */
  onHead: () => void = () => {}
  onDamage: OnDamage = () => {}
  readonly #updates = new Serial()
  #state: State

  constructor(
    private readonly db: Database,
    private readonly key: PrivateKey,
    private readonly topic: string
  ) {
    this.id = signerOf(key).peer
    this.chunks = new BlockSets(db, 'chunk')
    const stored = readJson<State>(db, 'chain')
    if (stored?.head && stored.owner !== this.id) {
      throw new IpnidError('ERR_IDENTITY', `the chain in ${db.location} belongs to ${stored.owner}, and the key is that of ${this.id}`)
    }
    this.#state = { addresses: [], ...stored, owner: this.id }
  }

  get head(): CID | undefined {
    return this.#state.head === undefined ? undefined : CID.parse(this.#state.head)
  }

  get addresses(): string[] {
    return this.#state.addresses
  }

  get advertisesOwner(): boolean {
    return this.#state.head !== undefined && !this.#state.onlyOthers
  }

  signHead(head: CID): Promise<Uint8Array> {
    return signHead(head, this.key, this.topic)
  }

  advertisement(cid: CID): Uint8Array | undefined {
    return this.db.getSync(keyOf('ad/', cid.bytes))
  }

  /** An advertisement or an entry chunk. */
  async block(cid: CID): Promise<Uint8Array | undefined> {
    const advertisement = this.advertisement(cid)
    if (advertisement) return advertisement
    for await (const { value } of this.chunks.find(cid.multihash.bytes)) return value
    return providedChunk(this.db, cid, this.onDamage)
  }

  update<T>(change: (update: Update) => Promise<T>): Promise<T> {
    return this.#updates.run(() => this.#apply(change))
  }

  async #apply<T>(change: (update: Update) => Promise<T>): Promise<T> {
    const state = { ...this.#state }
    const result = await commit(this.db, async (batch) => {
      const value = await change({
        batch,
        append: async (fields, keys) => {
          const { addresses = state.addresses } = fields
          const advertisement = await this.#append(batch, state, this.id, { ...fields, addresses }, keys)
          state.addresses = addresses
          state.onlyOthers = undefined
          return advertisement
        },
        appendFor: (provider, fields) => {
          if (state.head === undefined) state.onlyOthers = true
          return this.#append(batch, state, provider, fields)
        },
        noteAddresses: (addresses) => (state.addresses = addresses)
      })
      putJson(batch, 'chain', state)
      return value
    })
    const moved = state.head !== this.#state.head
    this.#state = state
    if (moved) this.onHead()
    return result
  }

  async #append(
    batch: Batch,
    state: State,
    provider: string,
    fields: Fields & { addresses: string[] },
    keys?: Map<string, PrivateKey>
  ): Promise<string> {
    if (fields.addresses.length === 0) {
      throw new IpnidError('ERR_NO_ADDRESS', 'an advertisement needs an address: listen somewhere, or give a public or provider address')
    }
    const previous = state.head === undefined ? undefined : CID.parse(state.head)
    const unsigned = { entries: NO_ENTRIES, contextId: NO_BYTES, metadata: NO_BYTES, isRm: false, ...fields, previous, provider }
    const { cid, bytes } = encodeAdvertisement(await signAdvertisement(unsigned, this.key, (id) => keys?.get(id)))
    batch.put(keyOf('ad/', cid.bytes), Buffer.from(bytes))
    state.head = cid.toString()
    return state.head
  }
}
