import { isIP } from 'node:net'
import { z } from 'zod'
import { duration } from '../values.js'

function isNetwork(text: string): boolean {
  const [, address = '', bits = '0'] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? []
  return isIP(address) > 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128)
}

const networks = z.array(z.string().trim().refine(isNetwork, 'must be an IP address, or a network such as "10.0.0.0/8"')).default([])
const rate = z.number().min(0)

export const rates = z.strictObject({
  lookups: rate.default(5000).describe("One client's lookups a second. Each multihash of a batch counts, as does any other light request."),
  announces: rate.default(100).describe("One client's announces and registrations a second."),
  heavy: rate
    .default(5)
    .describe("One client's batches, lists of providers, publishers, changes, chains or mirror files, and web page reports a second."),
  connections: rate.default(1000).describe("One client's new connections a second. One with TLS counts as ten."),
  burst: duration.prefault('10s').describe("A quiet client may send this much time's requests at once."),
  proxies: networks.describe('Addresses or networks of the reverse proxies whose `rates.proxyHeader` is believed.'),
  proxyHeader: z
    .string()
    .trim()
    .toLowerCase()
    .regex(/^[\w-]+$/, 'must be the name of a header, such as "X-Forwarded-For"')
    .default('x-forwarded-for')
    .describe('The header in which proxies name the client, such as `forwarded`.'),
  exempt: networks.describe('Addresses or networks of clients without limits.'),
  exemptLoopback: z.boolean().default(true).describe('Clients on loopback have no limits.')
})
