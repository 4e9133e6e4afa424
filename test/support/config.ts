import { writeFileSync } from 'node:fs'
import { join } from 'node:path'

const FREE_PORT = '/ip4/127.0.0.1/tcp/0'

/** Free loopback ports, quick retries, and no pause on a machine with a nearly full disk. */
export const TEST_CONFIG = {
  listen: { finder: FREE_PORT, ingest: FREE_PORT, admin: FREE_PORT, p2p: FREE_PORT },
  ingest: { retryFirst: '20ms', retryMax: '200ms' },
  store: { minFreeDisk: '1MiB' }
}

/** Joins configurations section by section. A key set to `undefined` goes back to the product's default. */
export function mergeConfig(base, changes = {}) {
  const merged = { ...base }
  for (const [section, keys] of Object.entries(changes)) merged[section] = { ...base[section], ...keys }
  return merged
}

export function writeConfig(path, config) {
  writeFileSync(join(path, 'config.json'), JSON.stringify(config, undefined, 2))
}
