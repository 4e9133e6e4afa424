/**
 * An experiment with the bare driver: postings in fewer rows than multihashes, beside the store's row for each. A writer gathers
 * `BUFFER` multihashes, and writes one row for each bucket of their first bits. A lookup reads its bucket's row of every buffer.
 */
import { createCipheriv } from 'node:crypto'
import { BATCH_ROWS } from '../../../src/store/cql/session/batcher.js'
import { encodeNumber } from '../../../src/store/cql/postings/crowding.js'
import { inLanes } from '../ingest.js'
import { CONNECTIONS, directLookups, inGroups, startDatabase } from './bare-driver.js'

const BUFFER = 2 ** 16
const BUCKET_BITS = 12
const KEY_BYTES = 34
const NO_REST = Buffer.alloc(0)
/** The sizes of the index at which lookups are timed, in buffers. The largest would take minutes with a row for each multihash. */
const SIZES = { rows: [1, 16], buckets: [1, 16, 64] }
const KEYS = 50_000

/** The multihashes of a buffer, as bytes that look random. */
function keysOf(buffer) {
  const bytes = createCipheriv('aes-128-ctr', Buffer.alloc(16, buffer), Buffer.alloc(16)).update(Buffer.alloc(BUFFER * KEY_BYTES))
  return Array.from({ length: BUFFER }, (_, index) => bytes.subarray(index * KEY_BYTES, (index + 1) * KEY_BYTES))
}

const bucketOf = (key) => key.readUInt16BE(2) >> (16 - BUCKET_BITS)

const LAYOUTS = {
  rows: {
    table: '(key blob, number bigint, rest blob, PRIMARY KEY (key, number))',
    batchRows: BATCH_ROWS,
    statements: (keys, number) =>
      keys.map((key) => ({ query: 'INSERT INTO bare.rows (key, number, rest) VALUES (?, ?, ?)', params: [key, number, NO_REST] })),
    find: async (client, key) => (await client.execute('SELECT number FROM bare.rows WHERE key = ?', [key])).rows
  },
  buckets: {
    table: '(bucket int, number bigint, keys blob, PRIMARY KEY (bucket, number))',
    // As many as stay under the size at which Cassandra warns.
    batchRows: 6,
    statements(keys, number) {
      const buckets = Array.from({ length: 2 ** BUCKET_BITS }, () => [])
      for (const key of keys) buckets[bucketOf(key)].push(key)
      const query = 'INSERT INTO bare.buckets (bucket, number, keys) VALUES (?, ?, ?)'
      return buckets.map((ofBucket, bucket) => ({ query, params: [bucket, number, Buffer.concat(ofBucket)] }))
    },
    async find(client, key) {
      const { rows } = await client.execute('SELECT number, keys FROM bare.buckets WHERE bucket = ?', [bucketOf(key)])
      return rows.filter(({ keys }) => keys.includes(key))
    }
  }
}

export async function buckets({ scope, options, noteFor }) {
  if (options.prepare) return
  const note = noteFor('ipnid')
  const { client } = await startDatabase(scope)
  for (const [name, layout] of Object.entries(LAYOUTS)) {
    await client.execute(`CREATE TABLE bare.${name} ${layout.table}`)
    const asked = []
    let written = 0
    for (const size of SIZES[name]) {
      const first = written
      let milliseconds = 0
      for (; written < size; written++) {
        const keys = keysOf(written)
        asked.push(keys.slice(0, KEYS / size))
        const start = performance.now()
        const batches = inGroups(layout.statements(keys, encodeNumber(written)), layout.batchRows)
        await inLanes(batches, CONNECTIONS, (batch) => client.batch(batch, { logged: false }))
        milliseconds += performance.now() - start
      }
      const keys = asked.flatMap((ofBuffer) => ofBuffer.slice(0, KEYS / size))
      const lookUp = (seconds) => directLookups((key) => layout.find(client, key), keys, seconds)
      // The first lookups have the database compile its read path.
      await lookUp(options.seconds * (first === 0 ? 3 : 0.5))
      note({
        [`${name}Ingest${size}`]: ((size - first) * BUFFER * 1000) / milliseconds,
        [`${name}Hits${size}`]: await lookUp(options.seconds)
      })
    }
  }
}
