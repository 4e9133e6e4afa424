/**
 * Builds signed advertisement chains in memory.
 *
 *   const chain = await createChain({ keyType: 'RSA', codec: 'dag-cbor' })
 *   const ad = await chain.add('photos', multihashes('photos', 100), { chunkSize: 30 })
 *   await chain.update('photos', HTTP)
 *   await chain.remove('photos')
 *
 * Each method resolves to a step: the advertisement's `cid`, its `chunks` (first to last) and what it says.
 * `chain.steps` holds them oldest first, for model.ts, and `chain.blocks` is what publisher.ts serves.
 * Every method takes the options of `append`.
 */
import { generateKeyPair } from '@libp2p/crypto/keys'
import { createCipheriv, createHash } from 'node:crypto'
import { encodeAdvertisement, NO_ENTRIES } from '../../src/protocol/ipni/advertisement.js'
import { encodeChunk } from '../../src/protocol/ipni/entries.js'
import { signerOf } from '../../src/protocol/peer/keys.js'
import { signAdvertisement } from '../../src/protocol/ipni/signature.js'

export const KEY_TYPES = ['Ed25519', 'RSA', 'secp256k1', 'ECDSA']
export const BITSWAP = Uint8Array.of(0x80, 0x12)
export const HTTP = Uint8Array.of(0xa0, 0x12, 0)

const EMPTY = new Uint8Array()
const bytesOf = (value) => (typeof value === 'string' ? new TextEncoder().encode(value) : value)

/** The 32-byte digests numbered `start` and on of the endless series that `seed` names, back to back. */
export function digests(seed, count, start = 0) {
  const counter = Buffer.alloc(16)
  counter.writeUIntBE(start * 2, 10, 6)
  const key = createHash('sha256').update(String(seed)).digest().subarray(0, 16)
  return createCipheriv('aes-128-ctr', key, counter).update(Buffer.alloc(count * 32))
}

/** sha2-256 multihashes: the same for the same seed, and shared with no other seed. */
export function multihashes(seed, count, start = 0) {
  const all = digests(seed, count, start)
  return Array.from({ length: count }, (_, index) => {
    const multihash = new Uint8Array(34)
    multihash.set([0x12, 0x20])
    multihash.set(all.subarray(index * 32, index * 32 + 32), 2)
    return multihash
  })
}

/** A new `{ key, id }`. */
export async function createPeer(keyType = 'Ed25519') {
  return peerOf(await generateKeyPair(keyType))
}

function peerOf(key) {
  return { key, id: signerOf(key).peer }
}

/** `key` or `keyType` gives the publisher; the other options are the defaults of every advertisement. */
export async function createChain({ key, keyType, ...defaults } = {}) {
  return new Chain(key ? peerOf(key) : await createPeer(keyType), defaults)
}

class Chain {
  /** CID string to bytes. */
  blocks = new Map()
  steps = []

  constructor({ key, id }, defaults) {
    this.key = key
    this.id = id
    this.defaults = { provider: id, addresses: ['/dns4/provider.invalid/tcp/4001'], codec: 'dag-json', chunkSize: 16_384, ...defaults }
  }

  get head() {
    return this.steps.at(-1)?.cid
  }

  add(context, list, options) {
    return this.append({ context, multihashes: list, metadata: BITSWAP, ...options })
  }

  update(context, metadata, options) {
    return this.append({ context, metadata, ...options })
  }

  remove(context, options) {
    return this.append({ context, isRm: true, ...options })
  }

  /** Later advertisements repeat these addresses, as a real publisher's do. */
  setAddresses(addresses, options) {
    this.defaults.addresses = addresses
    return this.append({ ...options })
  }

  /**
   * Sets the extended providers of `context`, or of the chain when there is none; an empty list clears them. Each is
   * `{ id, key, addresses, metadata? }`, and a `key` that is not the ID's forges that entry. The main provider's entry is added.
   */
  extend(providers, { override = false, ...options } = {}) {
    const { provider, addresses } = { ...this.defaults, ...options }
    const list = providers.length > 0 ? [{ id: provider, addresses }, ...providers] : []
    return this.append({ extended: { override, providers: list.map((entry) => ({ metadata: EMPTY, ...entry })) }, ...options })
  }

  /**
   * Appends any advertisement. Beside `context` (string or bytes), `multihashes`, `metadata`, `isRm`, `addresses`, `extended`,
   * `codec` and `chunkSize`:
   *   provider   another peer's ID, which makes this publisher a third party
   *   signer     the key that signs, when not the publisher's
   *   entries    a link to use as it is, with its blocks `put` by the caller
   *   tamper     changes the signed advertisement, as `(ad) => ({ ...ad, isRm: true })`; implies `invalid`
   *   invalid    the model ignores this step
   */
  async append(options) {
    const {
      provider,
      addresses,
      codec,
      chunkSize,
      context = EMPTY,
      multihashes: list = [],
      metadata = EMPTY,
      isRm = false,
      extended,
      signer = this.key,
      entries,
      tamper,
      invalid = tamper !== undefined
    } = { ...this.defaults, ...options }
    const chunks = entries ? [entries] : this.putChunks(list, chunkSize, codec)
    const said = { provider, addresses, contextId: bytesOf(context), metadata, isRm }
    const unsigned = { ...said, previous: this.head, entries: chunks[0] ?? NO_ENTRIES }
    if (extended) unsigned.extended = extended
    const signed = await signAdvertisement(unsigned, signer, (id) => extended.providers.find((entry) => entry.id === id).key)
    const advertisement = tamper ? tamper(signed) : signed
    const cid = this.put(encodeAdvertisement(advertisement, codec))
    const step = { ...said, cid, chunks, multihashes: list, extended, invalid, advertisement }
    this.steps.push(step)
    return step
  }

  put({ cid, bytes }) {
    this.blocks.set(cid.toString(), bytes)
    return cid
  }

  putChunks(list, size, codec) {
    const chunks = []
    for (let index = Math.ceil(list.length / size) - 1; index >= 0; index--) {
      chunks.push(this.put(encodeChunk(list.slice(index * size, (index + 1) * size), chunks.at(-1), codec)))
    }
    return chunks.reverse()
  }
}
