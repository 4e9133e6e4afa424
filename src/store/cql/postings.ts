import cassandra from 'cassandra-driver'
import { packMultihashes } from '../../protocol/multihash.js'
import { distinct, type Postings } from '../store.js'
import type { Collector } from './collector.js'
import { flip } from './crowding.js'
import { aliasKey, multihashOf, postingKey } from './posting-key.js'
import type { PostingWriter } from './posting-writer.js'
import { FIRST_TOKEN, LAST_TOKEN, POSTING_TABLES, walkRing } from './ring.js'
import type { Session } from './session.js'

const RANGES_AT_ONCE = 16

interface NumberRow {
  number: { toNumber(): number }
}

export function createPostings(session: Session, writer: PostingWriter, collector: Collector): Postings {
  const options = { consistency: cassandra.types.consistencies[session.config.lookupConsistency] }
  const selectFirst = `SELECT number FROM ${session.table('postings')} WHERE key = ?`
  const selectRange = `SELECT number FROM ${session.table('overflow')} WHERE key = ? AND part = ?`
  const selectOriginal = `SELECT rest FROM ${session.table('postings')} WHERE key = ? LIMIT 1`

  return {
    add: (number, batch) => writer.add(number, batch),
    settle: (number) => writer.settle(number),

    async get(multihash) {
      const { key } = postingKey(multihash)
      const first = (await session.read<NumberRow>(selectFirst, [key], options)).map(({ number }) => number.toNumber())
      if (first.length === 0 || first[0] >= 0) return first
      const numbers = first.filter((number) => number >= 0)
      for (const pointers = first.filter((number) => number < 0); pointers.length > 0; ) {
        const ranges = pointers.splice(0, RANGES_AT_ONCE).map((pointer) => session.read<NumberRow>(selectRange, [key, flip(pointer)], options))
        for (const { number } of (await Promise.all(ranges)).flat()) numbers.push(number.toNumber())
      }
      return distinct(numbers)
    },

    aliased: async (digest) => (await session.read<{ rest: Buffer }>(selectOriginal, [aliasKey(digest)], options)).map(({ rest }) => rest),

    async *all() {
      for (const table of POSTING_TABLES) {
        for await (const { rows } of walkRing(session, table, FIRST_TOKEN, LAST_TOKEN)) {
          const byNumber = new Map<number, Uint8Array[]>(rows.map(({ number }) => [number, []]))
          for (const row of rows) byNumber.get(row.number)?.push(multihashOf(row))
          for (const [number, multihashes] of byNumber) yield { number, multihashes: packMultihashes(multihashes) }
        }
      }
    },

    collectWith(dead) {
      collector.dead = dead
    },

    died(count) {
      collector.hasDeaths ||= count > 0
    },

    compact: () => collector.compact()
  }
}
