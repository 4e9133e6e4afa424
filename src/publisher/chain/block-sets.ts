import { randomBytes } from 'node:crypto'
import { view } from '../../protocol/bytes.js'
import { multihashLength } from '../../protocol/ipld/multihash.js'
import { commit, keyOf, under, type Batch, type Database } from './database.js'

const ID_BYTES = 8
/** A pending set writes what it holds at this size. It is small, so that the buffers are collected while they are young. */
const SPILL_BYTES = 256 * 1024
const EMPTY = Buffer.alloc(0)

function* split(multihashes: Buffer): Generator<Buffer> {
  for (let at = 0, length = 0; (length = multihashLength(multihashes, at)) > 0; at += length) yield multihashes.subarray(at, at + length)
}

/** A set that is being written. Nothing in it is found until the batch given to `publish` is committed. */
export interface PendingSet {
  readonly id: string
  /** Keeps `value`. Returns a promise, which the caller must await, when it is time to let the disk catch up. */
  add(multihash: Uint8Array, value: Uint8Array): Promise<void> | undefined
  /** Waits for what is being written. To be called before `publish`. */
  settle(): Promise<void>
  /** Writes all that it holds, with the set's manifest, so that many sets can wait for one batch. */
  seal(manifest: Buffer): Promise<void>
  publish(batch: Batch, description?: string): void
  /** Deletes the set, unless it was published. */
  discard(): Promise<void>
}

/**
 * Values by multihash, in sets of any size that appear and vanish with one write each.
 *
 *   <name>/v<multihash><set>   a value
 *   <name>/j<set><n>           the multihashes of one write, by which the set is deleted
 *   <name>/m<set>              what the set's maker says is in it, if anything
 *   <name>/l<set>              the set is live; holds its description
 *   <name>/g<set>              the set is pending or was withdrawn, and is deleted at the next start
 */
export class BlockSets {
  constructor(
    private readonly db: Database,
    private readonly name: string
  ) {}

  /** The multihash's value in each live set that has it. */
  async *find(multihash: Uint8Array): AsyncGenerator<{ value: Buffer; description: string }> {
    for await (const [key, value] of this.db.iterator(under(this.#key('v', multihash)))) {
      const live = this.db.getSync(this.#key('l', key.subarray(-ID_BYTES)))
      if (live) yield { value, description: live.toString() }
    }
  }

  async has(multihash: Uint8Array): Promise<boolean> {
    for await (const _ of this.find(multihash)) return true
    return false
  }

  get(set: string, multihash: Uint8Array): Buffer | undefined {
    return this.db.getSync(this.#key('v', multihash, Buffer.from(set, 'hex')))
  }

  manifest(set: string): Buffer | undefined {
    return this.db.getSync(this.#key('m', Buffer.from(set, 'hex')))
  }

  setManifest(batch: Batch, set: string, manifest: Buffer): void {
    batch.put(this.#key('m', Buffer.from(set, 'hex')), manifest)
  }

  /** All of one set. */
  async *entries(set: string): AsyncGenerator<{ multihash: Buffer; value: Buffer }> {
    const id = Buffer.from(set, 'hex')
    for await (const bytes of this.db.values(under(this.#key('j', id)))) {
      for (const multihash of split(bytes)) {
        const value = this.db.getSync(this.#key('v', multihash, id))
        if (value) yield { multihash, value }
      }
    }
  }

  begin(): PendingSet {
    const id = randomBytes(ID_BYTES)
    const prefix = this.#key('v')
    let held: { key: Buffer; value: Buffer }[] = []
    let heldBytes = 0
    let writes = 0
    let writing: Promise<void> = Promise.resolve()

    const drain = (batch: Batch): void => {
      if (held.length === 0) return
      for (const { key, value } of held) batch.put(key, value)
      batch.put(this.#key('j', id, String(writes++)), Buffer.concat(held.map(({ key }) => key.subarray(prefix.length, -ID_BYTES))))
      held = []
      heldBytes = 0
    }
    const spill = async (): Promise<void> => {
      await writing
      writing = commit(this.db, (batch) => drain(batch.put(this.#key('g', id), EMPTY)))
      // Whoever next awaits `writing` hears of a failure.
      writing.catch(() => {})
    }
    return {
      id: id.toString('hex'),
      add: (multihash, value) => {
        const key = Buffer.concat([prefix, multihash, id])
        held.push({ key, value: view(value) })
        heldBytes += key.length + value.length
        return heldBytes >= SPILL_BYTES ? spill() : undefined
      },
      settle: () => writing,
      seal: async (manifest) => {
        await writing
        await commit(this.db, (batch) => drain(batch.put(this.#key('g', id), EMPTY).put(this.#key('m', id), manifest)))
      },
      publish: (batch, description = '') => drain(batch.del(this.#key('g', id)).put(this.#key('l', id), Buffer.from(description))),
      discard: async () => {
        await writing.catch(() => {})
        if (this.db.getSync(this.#key('g', id))) await this.#delete(id)
      }
    }
  }

  /** Hides a set once `batch` is committed. `purge` then frees its room. */
  withdraw(batch: Batch, set: string): void {
    const id = Buffer.from(set, 'hex')
    batch.del(this.#key('l', id)).put(this.#key('g', id), EMPTY)
  }

  purge(set: string): Promise<void> {
    return this.#delete(Buffer.from(set, 'hex'))
  }

  /** Deletes what a crash left behind. No set may be pending. */
  async sweep(): Promise<void> {
    for (const key of await this.db.keys(under(this.#key('g'))).all()) await this.#delete(key.subarray(-ID_BYTES))
  }

  async #delete(id: Buffer): Promise<void> {
    for await (const [key, bytes] of this.db.iterator(under(this.#key('j', id)))) {
      await commit(this.db, (batch) => {
        for (const multihash of split(bytes)) batch.del(this.#key('v', multihash, id))
        batch.del(key)
      })
    }
    await commit(this.db, (batch) => batch.del(this.#key('g', id)).del(this.#key('m', id)))
  }

  #key(kind: 'v' | 'j' | 'm' | 'l' | 'g', ...parts: (string | Uint8Array)[]): Buffer {
    return keyOf(`${this.name}/${kind}`, ...parts)
  }
}

/** Afterwards discards each set that `use` has begun and not published. */
export async function withPendingSets<T>(use: (begin: (sets: BlockSets) => PendingSet) => Promise<T>): Promise<T> {
  const pending: PendingSet[] = []
  try {
    return await use((sets) => pending[pending.push(sets.begin()) - 1])
  } finally {
    for (const set of pending) await set.discard()
  }
}
