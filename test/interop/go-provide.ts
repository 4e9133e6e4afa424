import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { buildGo } from './go.js'

/**
 * Provides `goMultihash(context, i)` for each i below `count` through boxo's client, by default in Kubo's batches on two cores.
 * `key` is a private key's protobuf in base64; without it, a new one of `keyType` signs. Gives `{ id, ttl, seconds }`.
 */
export async function goProvide(url, options) {
  const defaults = { url, batch: 100, concurrency: 2, addresses: ['/ip4/192.0.2.1/tcp/4001'] }
  const { stdout } = await promisify(execFile)(await buildGo(), ['provide', JSON.stringify({ ...defaults, ...options })])
  return JSON.parse(stdout)
}
