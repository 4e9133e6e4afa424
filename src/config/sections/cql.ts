import { z } from 'zod'
import { count, duration, timeout } from '../values.js'

const text = z.string().default('')

export const cql = z.strictObject({
  contactPoints: z.array(z.string().min(1)).default([]).describe('Further `host:port` of the database, beside those in `store.location`.'),
  localDataCenter: text.describe('The data center that this node talks to. Empty: that of the first contact point to answer.'),
  username: text.describe('For password authentication, unless `store.location` holds one.'),
  password: text.describe('Best set as `IPNID_CQL_PASSWORD`. It is never logged.'),
  tls: z.boolean().default(false).describe('Connect with TLS. Setting one of the three files also turns it on.'),
  tlsCaFile: text.describe("PEM file of the authorities to trust, in place of the system's."),
  tlsCertFile: text.describe("PEM file of this node's client certificate."),
  tlsKeyFile: text.describe("PEM file of that certificate's key."),
  tlsServerName: text.describe("The name that the database's certificates must hold. Empty: each host's IP address."),
  replication: z
    .array(z.string().regex(/^[^':]+:[1-9]\d*$/, 'must be a data center and a number of copies, such as "dc1:3"'))
    .default([])
    .describe('Copies in each data center, as `dc1:3`, for a keyspace that ipnid creates. Empty: up to three in the local one.'),
  consistency: z
    .enum(['localQuorum', 'quorum'])
    .default('localQuorum')
    .describe('Of all but the reading of postings. `quorum` is needed when nodes in several data centers ingest.'),
  lookupConsistency: z
    .enum(['localOne', 'localQuorum', 'quorum'])
    .default('localQuorum')
    .describe('Of the reading of postings. `localOne` asks fewer replicas, and may miss what one of them has missed.'),
  timeout: timeout.prefault('5s').describe('How long the database may take over one request.'),
  writesInFlight: count.max(1024).default(32).describe('Batches of rows that this node has under way at once.'),
  lease: duration
    .refine((value) => value >= 2000, 'must be at least "2s"')
    .prefault('10s')
    .describe('How long a node may be silent before others take its publishers.'),
  collectEvery: duration.prefault('6h').describe('The least time between two passes that collect dead postings.'),
  collectRate: count.default(2000).describe('Postings that this node reads in a second during such a pass.')
})
