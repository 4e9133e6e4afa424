import { z } from 'zod'
import { count, duration, timeout } from '../values.js'

const text = z.string().default('')

export const cql = z.strictObject({
  contactPoints: z.array(z.string().min(1)).default([]).describe('Further `host:port`, beside those in `store.location`.'),
  localDataCenter: text.describe('The data center to use. Empty: that of the first host to answer.'),
  username: text.describe('The login, unless `store.location` holds one.'),
  password: text.describe('Best set as `IPNID_CQL_PASSWORD`. It is never logged.'),
  tls: z.boolean().default(false).describe('Connect with TLS. Any of the three files also turns it on.'),
  tlsCaFile: text.describe("Authorities to trust in place of the system's, as PEM."),
  tlsCertFile: text.describe("This node's client certificate, as PEM."),
  tlsKeyFile: text.describe('Its key.'),
  tlsServerName: text.describe("The name in the database's certificates. Empty: each host's IP address."),
  replication: z
    .array(z.string().regex(/^[^':]+:[1-9]\d*$/, 'must be a data center and a number of copies, such as "dc1:3"'))
    .default([])
    .describe('Copies for a new keyspace, as `dc1:3`. Empty: up to three, locally.'),
  consistency: z
    .enum(['localQuorum', 'quorum'])
    .default('localQuorum')
    .describe('For all but reading postings. Use `quorum` when several data centers ingest.'),
  lookupConsistency: z
    .enum(['localOne', 'localQuorum', 'quorum'])
    .default('localQuorum')
    .describe('For reading postings. `localOne` may miss what one replica has missed.'),
  timeout: timeout
    .prefault('5s')
    .describe("The time allowed for one request. Keep it no lower than the database's `read_request_timeout`."),
  writesInFlight: count.max(1024).default(32).describe('Batches of rows being written at once.'),
  lease: duration
    .refine((value) => value >= 2000, 'must be at least "2s"')
    .prefault('10s')
    .describe('How long a node may be silent before others take its publishers.'),
  collectEvery: duration.prefault('6h').describe('The least time between passes that collect dead postings.'),
  collectRate: count.default(2000).describe('Postings read a second in such a pass.')
})
