/**
 * From a multihash's 28-bit hash to the places where it may lie, in about 8 bytes an entry. The caller compares the multihashes.
 *
 * The upper 12 bits choose a shard, and the lower 16 are the tag. A shard is a linear-probing table in which a tag's home
 * is in proportion to its value, so it grows without the multihashes, and without stalling the others.
 */
import { randomInt } from 'node:crypto'
import { discard } from '../../util/buffer-pool.js'

const SHARDS = 4096
const FULLEST = 0.85
const GROWTH = 1.25

/** Seeded, so that nobody can choose multihashes that collide. */
export const newSeed = (): number => randomInt(2 ** 31)

export function hashOf(seed: number, bytes: Uint8Array, start = 0, end = bytes.length): number {
  let hash = seed
  for (let at = start; at < end; at += 2) {
    hash = Math.imul(hash ^ (bytes[at] | (at + 1 < end ? bytes[at + 1] << 8 : 0)), 0x9e3779b1)
    hash ^= hash >>> 15
  }
  return Math.imul(hash, 0x85ebca6b) >>> 4
}

/** A tag of 0 marks a free slot. */
const tagOf = (hash: number): number => hash & 0xffff || 1

class Shard {
  readonly locations: Uint32Array<ArrayBuffer>
  readonly tags: Uint16Array
  count = 0

  constructor(readonly size: number) {
    this.locations = new Uint32Array(new ArrayBuffer(size * 6), 0, size)
    this.tags = new Uint16Array(this.locations.buffer, size * 4)
  }

  home(tag: number): number {
    return Math.floor((tag * this.size) / 0x10000)
  }

  after(slot: number): number {
    return slot + 1 === this.size ? 0 : slot + 1
  }

  add(tag: number, location: number): void {
    let slot = this.home(tag)
    while (this.tags[slot] !== 0) slot = this.after(slot)
    this.tags[slot] = tag
    this.locations[slot] = location
    this.count++
  }

  /** Moves later entries back into the gap, so that every entry stays reachable from its home. */
  delete(tag: number, location: number): void {
    const { tags, locations, size } = this
    let gap = this.home(tag)
    while (tags[gap] !== 0 && (tags[gap] !== tag || locations[gap] !== location)) gap = this.after(gap)
    if (tags[gap] === 0) return
    for (let slot = this.after(gap); tags[slot] !== 0; slot = this.after(slot)) {
      if ((slot - this.home(tags[slot]) + size) % size < (slot - gap + size) % size) continue
      tags[gap] = tags[slot]
      locations[gap] = locations[slot]
      gap = slot
    }
    tags[gap] = 0
    this.count--
  }
}

export class LocationTable {
  readonly #shards = Array.from<Shard | undefined>({ length: SHARDS })
  readonly #firstSize: number

  /** `expected` entries fit with little growing. */
  constructor(expected = 0) {
    this.#firstSize = Math.max(expected / SHARDS / FULLEST, 64)
  }

  /** The first location with this hash that `matches` accepts, or -1. */
  find(hash: number, matches: (location: number) => boolean): number {
    const shard = this.#shards[hash >>> 16]
    if (!shard) return -1
    const { tags, locations } = shard
    const tag = tagOf(hash)
    for (let slot = shard.home(tag); tags[slot] !== 0; slot = shard.after(slot)) {
      if (tags[slot] === tag && matches(locations[slot])) return locations[slot]
    }
    return -1
  }

  add(hash: number, location: number): void {
    const index = hash >>> 16
    // Shards start at different sizes, or they would all grow at once.
    let shard = (this.#shards[index] ??= new Shard(Math.ceil(this.#firstSize * GROWTH ** (index / SHARDS))))
    if (shard.count >= shard.size * FULLEST) {
      const { size, tags, locations } = shard
      this.#shards[index] = shard = new Shard(Math.ceil(size * GROWTH))
      for (let slot = 0; slot < size; slot++) if (tags[slot] !== 0) shard.add(tags[slot], locations[slot])
      if (size > 1024) discard([locations.buffer])
    }
    shard.add(tagOf(hash), location)
  }

  delete(hash: number, location: number): void {
    this.#shards[hash >>> 16]?.delete(tagOf(hash), location)
  }
}
