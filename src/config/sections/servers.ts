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
  carMirror: httpAddress.default('none').describe('The server of the mirror in `mirror.write`, or `none`. storetheindex uses port 3005.'),
  p2p: address
    .refine(
      (text) => text === 'none' || text.split(',').every(isMultiaddr),
      'must be multiaddrs such as "/ip4/0.0.0.0/tcp/3003", or "none"'
    )
    .default('/ip4/0.0.0.0/tcp/3003')
    .describe('The libp2p host: multiaddrs with commas between them, or `none` to dial only.')
})

export const tls = z.strictObject({
  certFile: z
    .string()
    .trim()
    .default('')
    .describe('PEM file of the certificate and its intermediates, for the `listen` addresses that end in `/https` or `/tls/http`.'),
  keyFile: z.string().trim().default('').describe("PEM file of that certificate's key, without a passphrase.")
})

export const find = z.strictObject({
  readerPrivacy: z.boolean().default(false).describe('Also serve the double-hashed routes.'),
  publicAddressesOnly: z
    .boolean()
    .default(false)
    .describe(
      'Leave private, loopback and unroutable addresses out of the answers to near clients too. They stay stored, and publishers are still dialed at them.'
    ),
  cacheSeconds: z.int().min(0).default(60).describe('The `max-age` of an answer that found something. A miss is never cacheable.'),
  batchSize: count.default(10_000).describe('Multihashes in one `POST /multihash`.'),
  batches: count.default(32).describe('Batches being answered at once.'),
  webPage: z.boolean().default(true).describe("Serve the web page, and the publishers' status that it shows, on the find port.")
})

export const admin = z.strictObject({
  token: z
    .string()
    .trim()
    .regex(/^([\x21-\x7e]{16,})?$/, 'must be at least 16 ASCII characters without spaces')
    .default('')
    .describe('When set, every admin request must carry `Authorization: Bearer <token>`.'),
  hosts: z
    .array(
      z
        .string()
        .trim()
        .toLowerCase()
        .regex(/^[\w.-]+$/, 'must be a host name without scheme or port')
    )
    .default([])
    .describe('Host names, besides loopback and its own address, under which the admin server may be asked.'),
  snapshotTimeout: duration.prefault('15m').describe('How long a snapshot for `ipnid restore` is kept while nobody reads it.')
})

export const http = z.strictObject({
  requestTimeout: timeout.prefault('30s').describe('How long a client may take to send one request, body included.'),
  idleTimeout: timeout.prefault('75s').describe('How long a client may stay silent between requests, or leave an answer unread.'),
  connections: count
    .default(8000)
    .describe(
      'Open connections to each server, and at most a quarter of the limit on open files. Beyond it, the one that has been quiet longest is closed.'
    ),
  bodyMemory: size
    .prefault('64MiB')
    .describe('Memory for all the request bodies that are being received. One of up to 8 KiB is always taken.')
})

export const follow = z.strictObject({
  indexers: z
    .array(z.url({ protocol: /^https?$/, error: 'must be an http:// or https:// URL' }))
    .default([])
    .describe(
      'Find URLs of other indexers, whose publishers are imported at the start and then at every `interval`. An ipnid also gives its changes, and lists of its chains.'
    ),
  interval: duration.prefault('10m').describe('The time between two imports.')
})

export const log = z.strictObject({
  level: z.enum(['debug', 'info', 'warn', 'error', 'silent']).default('info').describe('`debug`, `info`, `warn`, `error` or `silent`.'),
  format: z.enum(['auto', 'text', 'json']).default('auto').describe('`text`, `json`, or `auto` for text on a terminal and JSON elsewhere.')
})
