/**
 * A load is a set of chains with the answers that they must give. All of it follows from its name and shape, so it is built once,
 * before any clock starts, and kept in a folder:
 *
 *   blocks   the blocks, back to back
 *   rows     for each block: its sha2-256 digest (32 bytes), its position in `blocks` (6) and its length (4; 0 if it is streamed)
 *
 * The rows run by publisher, then by advertisement, oldest first; an advertisement's own row comes before those of its chunks.
 */
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { CID } from 'multiformats/cid'
import { create as createDigest } from 'multiformats/hashes/digest'
import { hash } from 'node:crypto'
import { join } from 'node:path'
import { signerOf } from '../../../src/protocol/peer/keys.js'
import { BITSWAP, multihashes } from '../../support/chain.js'
import { root } from '../../support/paths.js'
import { CHUNK_SIZE } from './shapes.js'

export const ROW = { bytes: 42, position: 32, length: 38 }
/** Raise it when the same name and shape come to mean other blocks. */
const VERSION = 1
const CODES = { 'dag-json': 0x0129, 'dag-cbor': 0x71 }

const sha256 = (text) => hash('sha256', text, 'buffer')

async function publisherOf(name, number) {
  const key = await generateKeyPairFromSeed('Ed25519', sha256(`${name}/${number}`))
  const host = `/dns4/provider-${number}.invalid`
  return { key, id: signerOf(key).peer, addresses: [`${host}/tcp/4001`, `${host}/tcp/443/wss`] }
}

/** A load without its blocks; build.ts adds `rows`. */
export async function describeLoad(name, shape) {
  const { publishers, advertisements, entries, codec = 'dag-json' } = shape
  const version = sha256(JSON.stringify([VERSION, name, shape])).toString('hex', 0, 4)
  const label = `${name}-${publishers}x${advertisements}x${entries}-${version}`
  return {
    ...shape,
    name,
    label,
    codec,
    folder: join(root, '.cache/bench', label),
    publishers: await Promise.all(Array.from({ length: publishers }, (_, number) => publisherOf(name, number))),
    /** Of advertisements, and of multihashes, over all chains. */
    count: publishers * advertisements,
    total: publishers * advertisements * entries,
    rowsEach: 1 + Math.ceil(entries / CHUNK_SIZE)
  }
}

/** The number of the advertisement whose context this one removes, if it is a removal. */
export function removedBy({ advertisements, removeEvery }, number) {
  const index = number % advertisements
  return index > 0 && index % removeEvery === 0 ? number - Math.ceil(removeEvery / 2) : undefined
}

/** The advertisements that hold the same piece as this one. Each replica has it at another place in its chain. */
function holdersOf({ count, advertisements, replicas = 1 }, number) {
  const [pieces, shift] = [count / replicas, Math.floor(advertisements / replicas)]
  const [index, own] = [number % advertisements, Math.floor(number / pieces)]
  return Array.from({ length: replicas }, (_, replica) => {
    const place = (index + advertisements + (replica - own) * shift) % advertisements
    return replica * pieces + ((number - index) % pieces) + place
  })
}

const seedOf = (load, number) => `${load.name}/${holdersOf(load, number)[0]}`

/** Advertisements are numbered in the order of their rows. This is what a lookup says of one. */
export function recordAt(load, number) {
  const { id, addresses } = load.publishers[Math.floor(number / load.advertisements)]
  return { provider: id, addresses, contextId: sha256(`context/${load.name}/${number}`), metadata: BITSWAP }
}

export const multihashAt = (load, number, entry) => multihashes(seedOf(load, number), 1, entry)[0]

/** A multihash and its answer. */
export function probeAt(load, number, entry = load.entries - 1) {
  return { multihash: multihashAt(load, number, entry), records: holdersOf(load, number).map((holder) => recordAt(load, holder)) }
}

export function cidAt({ rows, codec }, row) {
  return CID.createV1(CODES[codec], createDigest(0x12, rows.subarray(row * ROW.bytes, row * ROW.bytes + 32)))
}

/** The arguments of `seededChunk` for one chunk of an advertisement. The row of the next chunk must be filled. */
export function chunkAt(load, number, chunk) {
  const start = chunk * CHUNK_SIZE
  const next = chunk + 2 < load.rowsEach ? cidAt(load, number * load.rowsEach + chunk + 2) : undefined
  const order = load.replicas && !load.sameOrder ? number : undefined
  return { seed: seedOf(load, number), start, count: Math.min(CHUNK_SIZE, load.entries - start), order, next, codec: load.codec }
}
