import { z } from 'zod'

export const listen = z.strictObject({
  finder: z.string().default('/ip4/0.0.0.0/tcp/3000').describe('The find server, or `none`.'),
  ingest: z.string().default('/ip4/0.0.0.0/tcp/3001').describe('The ingest server, or `none`.'),
  admin: z.string().default('/ip4/127.0.0.1/tcp/3002').describe('The admin server, or `none`.'),
  p2p: z.string().default('/ip4/0.0.0.0/tcp/3003').describe('The libp2p host: multiaddrs with commas between them, or `none` to dial only.')
})

export const find = z.strictObject({
  readerPrivacy: z.boolean().default(false).describe('Also serve the double-hashed routes.')
})
