import { readFile } from 'node:fs/promises'
import type { z } from 'zod'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import { bareHost, loginHeaders } from '../protocol/address/url.js'
import { hostScope } from '../scope.js'
import { configFile } from './folder.js'
import { parseJsonc } from './jsonc.js'
import { configKeys, configShape, fromEnvironment, suggestKey } from './keys.js'
import { memoryConflict, withMemoryShares } from './memory.js'
import { plainValue } from './plain-values.js'
import { type Config, type ConfigInput, type Settings, settingsSchema } from './schema.js'
import { isExposed, socketAddress } from './socket-address.js'

type Written = Record<string, unknown>

const KINDS: Record<string, string> = {
  boolean: 'true or false',
  string: 'text in double quotes',
  number: 'a number',
  int: 'a whole number',
  array: 'a list',
  object: 'an object'
}

/** Words a schema's complaint. It never quotes the value, which may be a secret. */
function plainWords(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'invalid_type') return `must be ${KINDS[issue.expected] ?? issue.expected}`
  if (issue.code === 'invalid_value') return `must be one of ${issue.values.join(', ')}`
  if (issue.code === 'too_small' && issue.origin !== 'string') return `must be at least ${issue.minimum}`
  if (issue.code === 'too_big' && issue.origin !== 'string') return `must be at most ${issue.maximum}`
  return undefined
}

/** `sourceOf` says where the value at a path was set. */
function check(settings: Written, sourceOf: (path: PropertyKey[]) => string): Settings {
  // Compiling a parser would take longer than these few checks do.
  const result = settingsSchema.safeParse(settings, { error: plainWords, jitless: true })
  if (result.success) return result.data
  const [issue] = result.error.issues
  const { path } = issue
  const why =
    issue.code === 'unrecognized_keys'
      ? `unknown key ${JSON.stringify([...path, issue.keys[0]].join('.'))}; did you mean ${suggestKey(path, issue.keys[0])}?`
      : `${path.join('.')} ${issue.message}`
  throw new IpnidError('ERR_CONFIG', `${sourceOf(path)}: ${why}`)
}

async function readSettings(file: string): Promise<Written> {
  const bytes = await readFile(file).catch((cause: unknown) => {
    if (codeOf(cause) === 'ENOENT') return undefined
    throw new IpnidError('ERR_CONFIG', `cannot read ${file}: ${messageOf(cause)}`, { cause })
  })
  return bytes ? parseJsonc(bytes, file) : {}
}

function variableAt([section, name]: PropertyKey[]): string {
  return configKeys.find((key) => key.section === section && key.name === name)?.variable ?? 'the environment'
}

/** What is wrong with keys that are each valid alone. */
function conflictOf({ listen, admin, follow, mirror, tls }: Settings): string | undefined {
  if (isExposed(listen.admin) && admin.token === '')
    return `listen.admin (${listen.admin}) is beyond loopback, so it needs a token: set admin.token or IPNID_ADMIN_TOKEN`
  const source = follow.replicaOf ? new URL(follow.replicaOf) : undefined
  if (source && follow.token === '')
    return 'a replica needs a secret that its source has too: set follow.token or IPNID_FOLLOW_TOKEN on both'
  if (source?.protocol === 'http:' && hostScope(bareHost(source.hostname)) === 'public')
    return `follow.token would cross the internet to ${source.origin} unencrypted: give follow.replicaOf an https:// URL, or a private address`
  if (listen.carMirror !== 'none' && mirror.write === '')
    return 'listen.carMirror serves the mirror that this node writes: give --mirror-write or mirror.write'
  if ((mirror.s3AccessKey === '') !== (mirror.s3SecretKey === '')) return 'mirror.s3AccessKey and mirror.s3SecretKey go together'
  const secure = Object.entries(listen).find(([, address]) => socketAddress(address)?.tls)
  if (!secure || (tls.certFile && tls.keyFile)) return undefined
  return `listen.${secure[0]} (${secure[1]}) needs a certificate and its key: give --tls-cert and --tls-key, or tls.certFile and tls.keyFile`
}

/** Reads the data folder's file; `env` overrides it, and `overrides` both. A missing file is fine. Rejects with `ERR_CONFIG`. */
export async function loadConfig(sources: { path?: string; env?: NodeJS.ProcessEnv; overrides?: ConfigInput }): Promise<Config> {
  const { path, env = {}, overrides = {} } = sources
  const layers: [Written, (path: PropertyKey[]) => string][] = [
    [fromEnvironment(env), variableAt],
    [overrides, () => 'a flag or option']
  ]
  if (path !== undefined) layers.unshift([await readSettings(configFile(path)), () => configFile(path)])

  const merged: Record<string, Written> = {}
  for (const [written, sourceOf] of layers) {
    const layer = plainValue(configShape, written) as Written
    // Each layer is checked alone first, so that an error names the file, variable or flag that has the fault.
    check(layer, sourceOf)
    for (const [section, settings] of Object.entries(layer)) {
      const given = Object.entries(settings ?? {}).filter(([, value]) => value !== undefined)
      merged[section] = { ...merged[section], ...Object.fromEntries(given) }
    }
  }
  const config = check(merged, () => 'the configuration')
  // A password that cannot be decoded is named now, and not at every request.
  for (const url of [config.follow.replicaOf, ...config.follow.indexers, ...config.mirror.read])
    if (/^https?:/i.test(url)) loginHeaders(new URL(url))
  const conflict = conflictOf(config) ?? memoryConflict(config)
  if (conflict) throw new IpnidError('ERR_CONFIG', conflict)
  return withMemoryShares(config)
}
