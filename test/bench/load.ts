/** A load is a set of chains, built before any clock starts, with the answers that it must give. */
import { closeSync, fsyncSync, openSync, readSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { BITSWAP, createChain, multihashes } from '../support/chain.js'
import { scratch } from '../support/paths.js'
import { seededChunk } from './chunks.js'

export const CHUNK_SIZE = 16_384
/** About 3 GiB of dag-json. */
const MOST_IN_MEMORY = 50e6

/** Blocks in one file, for loads that would crowd the indexer out of memory. */
class DiskBlocks {
  #places = new Map()
  #size = 0
  #path = join(scratch(), 'blocks')
  #file = openSync(this.#path, 'w+')

  set(cid, bytes) {
    writeFileSync(this.#file, bytes)
    this.#places.set(cid, [this.#size, bytes.length])
    this.#size += bytes.length
  }

  get(cid) {
    if (!this.#places.has(cid)) return undefined
    const [position, length] = this.#places.get(cid)
    const bytes = Buffer.allocUnsafeSlow(length)
    readSync(this.#file, bytes, 0, length, position)
    return bytes
  }

  flush() {
    fsyncSync(this.#file)
  }

  close() {
    closeSync(this.#file)
    rmSync(this.#path)
  }
}

/**
 * `publishers` chains of `advertisements`, each with `entries` multihashes of its own. `shared` is one more that all of them hold.
 * Gives `{ chains, ads, total }`; an ad is `{ seed, entries, record, chain, cid, chunks }`, and `record` is the answer to its multihashes.
 */
export async function buildLoad(scope, name, { publishers = 1, advertisements, entries, codec = 'dag-json', shared }) {
  const total = publishers * advertisements * entries
  const disk = total > MOST_IN_MEMORY ? new DiskBlocks() : undefined
  if (disk) scope.after(() => disk.close())
  const load = { chains: [], ads: [], total }
  for (let publisher = 0; publisher < publishers; publisher++) {
    const chain = await createChain({ codec })
    if (disk) chain.blocks = disk
    load.chains.push(chain)
    for (let index = 0; index < advertisements; index++) {
      const seed = `${name}/${publisher}/${index}`
      const chunks = shared
        ? chain.putChunks([shared, ...multihashes(seed, entries)], CHUNK_SIZE, codec)
        : putChunks(chain, seed, entries, codec)
      const { cid, provider, addresses, contextId } = await chain.append({ context: seed, metadata: BITSWAP, entries: chunks[0] })
      load.ads.push({
        seed,
        entries,
        record: { provider, addresses, contextId, metadata: BITSWAP },
        chain,
        cid,
        chunks: chunks.map(String)
      })
    }
  }
  disk?.flush()
  return load
}

function putChunks(chain, seed, entries, codec) {
  const chunks = []
  for (let start = Math.floor((entries - 1) / CHUNK_SIZE) * CHUNK_SIZE; start >= 0; start -= CHUNK_SIZE) {
    chunks.unshift(chain.put(seededChunk({ seed, count: Math.min(CHUNK_SIZE, entries - start), start, next: chunks[0], codec })))
  }
  return chunks
}

/** The bulk shape: 4 publishers of 10 advertisements, or of more where those would pass 500,000 multihashes. */
export function bulkShape(total, codec) {
  const advertisements = Math.max(10, Math.ceil(total / 4 / 500_000))
  return { publishers: 4, advertisements, entries: Math.ceil(total / 4 / advertisements), codec }
}

export const multihashAt = (ad, index) => multihashes(ad.seed, 1, index)[0]

/** `count` of a load's multihashes, spread evenly over and within its advertisements. `phase`, from 0 to 1, shifts them to others. */
export function spreadKeys({ ads }, count, phase = 0) {
  const rounds = Math.ceil(count / ads.length)
  return Array.from({ length: count }, (_, index) => {
    const ad = ads[index % ads.length]
    return multihashAt(ad, Math.floor(((Math.floor(index / ads.length) + phase) * ad.entries) / rounds))
  })
}
