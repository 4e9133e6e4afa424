import { multiaddr } from '@multiformats/multiaddr'
import { z } from 'zod'
import { socketAddress } from '../socket-address.js'
import { count, duration, size, timeout } from '../values.js'

function isMultiaddr(text: string): boolean {
  try {
    return multiaddr(text.trim()).getComponents().length > 0
  } catch {
    return false
  }
}

const address = z
  .string()
  .trim()
  .overwrite((text) => text.replace(/^none$/i, 'none'))
const httpAddress = address.refine(
  (text) => text === 'none' || socketAddress(text) !== undefined,
  'must be a multiaddr such as "/ip4/127.0.0.1/tcp/3000" or "/ip4/0.0.0.0/tcp/443/https", or "none"'
)

export const listen = z.strictObject({
  finder: httpAddress.default('/ip4/0.0.0.0/tcp/3000').describe('The find server, or `none`.'),
  ingest: httpAddress.default('/ip4/0.0.0.0/tcp/3001').describe('The ingest server, or `none`.'),
  admin: httpAddress.default('/ip4/127.0.0.1/tcp/3002').describe('The admin server, or `none`. Beyond loopback it needs `admin.token`.'),
  carMirror: httpAddress.default('none').describe('The server of `mirror.write`. storetheindex uses port 3005.'),
  p2p: address
    .refine(
      (text) => text === 'none' || text.split(',').every(isMultiaddr),
      'must be multiaddrs such as "/ip4/0.0.0.0/tcp/3003", or "none"'
    )
    .default('/ip4/0.0.0.0/tcp/3003')
    .describe('The libp2p host: TCP, `/ws` or `/quic-v1` multiaddrs with commas between them, or `none` to dial only.')
})

export const tls = z.strictObject({
  certFile: z.string().trim().default('').describe('The PEM certificate chain, for listen addresses that end in `/https` or `/tls/http`.'),
  keyFile: z.string().trim().default('').describe('Its PEM key, without a passphrase.')
})

export const find = z.strictObject({
  readerPrivacy: z.boolean().default(false).describe('Also serve the double-hashed routes.'),
  publicAddressesOnly: z.boolean().default(false).describe('Leave private and loopback addresses out of the answers to near clients too.'),
  cacheSeconds: z.int().min(0).default(60).describe('The `max-age` of a hit. A miss is never cacheable.'),
  batchSize: count.default(10_000).describe('Multihashes in one `POST /multihash`. More get 413.'),
  batches: count.default(32).describe('Batches answered at once. More get 503.'),
  threads: z
    .int()
    .min(0)
    .max(256)
    .default(0)
    .describe('Threads that answer lookups. 0 is one for every two cores, up to 16, as memory allows.'),
  webPage: z.boolean().default(true).describe("Serve the web page, with the publishers' status, on the find port.")
})

const token = z
  .string()
  .trim()
  .regex(/^([\x21-\x7e]{16,})?$/, 'must be at least 16 ASCII characters without spaces')
  .default('')

export const admin = z.strictObject({
  token: token.describe('When set, every admin request must carry `Authorization: Bearer <token>`.'),
  hosts: z
    .array(
      z
        .string()
        .trim()
        .toLowerCase()
        .regex(/^[\w.-]+$/, 'must be a host name without scheme or port')
    )
    .default([])
    .describe('Names under which the admin server may be asked, besides loopback and its own address.'),
  snapshotTimeout: duration.prefault('15m').describe('How long an unread snapshot for `ipnid restore` is kept.')
})

export const http = z.strictObject({
  requestTimeout: timeout.prefault('30s').describe('How long a client may take to send a request.'),
  idleTimeout: timeout.prefault('75s').describe('How long a client may stay silent, or leave an answer unread.'),
  connections: count
    .default(8000)
    .describe('Connections to each server. Beyond it, or a quarter of the open files, the quietest gets 503.'),
  bodyMemory: size
    .optional()
    .describe('Memory for request bodies being received, by default up to 64 MiB. Beyond it, those over 8 KiB get 503.')
})

const NO_URL = 'must be an http:// or https:// URL'
const findUrl = z.url({ protocol: /^https?$/, error: NO_URL })

export const follow = z.strictObject({
  indexers: z.array(findUrl).default([]).describe('Find URLs of indexers to follow.'),
  interval: duration.prefault('10m').describe("How often the followed indexers' publishers are imported."),
  replicaOf: z
    .string()
    .trim()
    .refine((text) => text === '' || findUrl.safeParse(text).success, NO_URL)
    .default('')
    .describe('The find URL of your own ipnid, which is followed, and whose blocks, allows and removals are taken.'),
  token: token.describe('The secret that a source and its replicas share.'),
  maxLag: duration.prefault('5m').describe("A replica that lags by more, and lacks over 1% of its source's entries, is not ready.")
})

export const log = z.strictObject({
  level: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info').describe('`debug`, `info`, `warn`, `error` or `silent`.'),
  format: z.enum(['auto', 'text', 'json']).default('auto').describe('`text`, `json`, or `auto` for text on a terminal and JSON elsewhere.')
})
