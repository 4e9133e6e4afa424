import { existsSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import type { PrivateKey } from '@libp2p/interface'
import { createFile } from './create-file.js'
import { refuseUrl } from './local-path.js'

const FIRST_CONFIG = `// ipnid's configuration: JSON, with comments and trailing commas allowed.
// Every key is optional; docs/reference.md lists them all.
{
  // "listen": { "finder": "/ip4/0.0.0.0/tcp/3000", "ingest": "/ip4/0.0.0.0/tcp/3001" },
  // "policy": { "allow": true, "except": [] },
}
`

/** Expands a leading `~`, as no shell does that in a unit, an env file or the configuration. */
export function expandHome(path: string): string {
  return path.replace(/^~(?=$|[/\\])/, () => homedir())
}

/** `IPNID_PATH`, or `~/.ipnid`. */
export function dataFolder(env: NodeJS.ProcessEnv): string {
  return resolve(expandHome(refuseUrl(env.IPNID_PATH?.trim() || '~/.ipnid', 'IPNID_PATH')))
}

export function configFile(path: string): string {
  return join(path, 'config.json')
}

export function identityFile(path: string): string {
  return join(path, 'identity.key')
}

/**
 * Creates what is absent of the folder, its configuration and its identity, from `given` or else anew. `created` is true for
 * a new identity. A failure leaves no new configuration behind.
 */
export async function initFolder(
  path: string,
  given: { config?: string; key?: Uint8Array } = {}
): Promise<{ privateKey: PrivateKey; created: boolean }> {
  // Loaded here, so that a command that only wants the folder's name starts quickly.
  const { loadOrCreateKey } = await import('./identity.js')
  const created = !existsSync(identityFile(path))
  // The identity comes last: a start that finds it takes the folder for whole.
  const hasNewConfig = await createFile(configFile(path), given.config ?? FIRST_CONFIG)
  try {
    if (given.key) await createFile(identityFile(path), given.key)
    return { privateKey: await loadOrCreateKey(identityFile(path)), created }
  } catch (error) {
    if (hasNewConfig) await rm(configFile(path), { force: true })
    throw error
  }
}
