import { packMultihashes } from '../../../protocol/ipld/multihash.js'
import type { Postings } from '../../store.js'
import type { Collector } from './collector.js'
import { multihashOf, postingKey } from './posting-key.js'
import { PostingReader } from './posting-reader.js'
import type { PostingWriter } from './posting-writer.js'
import { FIRST_TOKEN, LAST_TOKEN, POSTING_TABLES, walkRing } from '../session/ring.js'
import type { Session } from '../session/session.js'

export function createPostings(session: Session, writer: PostingWriter, collector: Collector): Postings {
  const reader = new PostingReader(session)
  return {
    add: (number, batch) => writer.add(number, batch),
    settle: (number) => writer.settle(number),
    get: (multihash) => reader.numbers(postingKey(multihash).key),
    aliased: (digest) => reader.originals(digest),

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
