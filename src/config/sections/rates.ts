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
  lookups: rate
    .default(5000)
    .describe("One client's lookups a second. Each multihash of a batch counts, and so does any other light request. 0: no limit."),
  announces: rate.default(100).describe("One client's announces and registrations a second. 0: no limit."),
  heavy: rate.default(5).describe("One client's batches, and lists of all providers or publishers, a second. 0: no limit."),
  connections: rate.default(1000).describe("One client's new connections a second. One with TLS counts as ten. 0: no limit."),
  burst: duration.prefault('10s').describe('A client that has been quiet may send the requests of this much time at once.'),
  proxies: networks.describe('Addresses or networks of the reverse proxies whose `proxyHeader` is believed.'),
  proxyHeader: z
    .string()
    .trim()
    .toLowerCase()
    .regex(/^[\w-]+$/, 'must be the name of a header, such as "X-Forwarded-For"')
    .default('x-forwarded-for')
    .describe('The header in which those proxies name the client, such as `forwarded`, `x-real-ip` or `cf-connecting-ip`.'),
  exempt: networks.describe('Addresses or networks of clients without limits.'),
  exemptLoopback: z.boolean().default(true).describe('Clients on loopback have no limits.')
})
