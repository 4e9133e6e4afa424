/** Reads the configuration of a storetheindex as ours. */
import { randomBytes } from 'node:crypto'
import { readFile, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { IpnidError, messageOf } from '../errors.js'
import { signerOf } from '../protocol/keys.js'
import { normalPeerId } from '../protocol/peer-id.js'
import { parseJsonc } from './jsonc.js'
import type { ConfigInput } from './schema.js'
import { isExposed } from './socket-address.js'

export interface TakenOver {
  privateKey: PrivateKey
  /** Not yet checked against the schema. */
  settings: ConfigInput
  /** Keys that are set and have no counterpart. Their values are left out, as some are secrets. */
  unused: string[]
  notes: string[]
}

/** Go writes every key; these values mean that it is not set. */
function isUnset(value: unknown): boolean {
  return value === undefined || value === null || value === '' || value === '0s' || (Array.isArray(value) && value.length === 0)
}

/** The settings by dotted key, matched without case as Go does. What is taken is struck off. */
class Source {
  private readonly left = new Map<string, { key: string; value: unknown }>()

  constructor(object: object) {
    this.add(object, '')
  }

  take<T>(key: string): T | undefined {
    const value = this.left.get(key.toLowerCase())?.value
    this.left.delete(key.toLowerCase())
    return value as T | undefined
  }

  /** Zero asks for Go's default and a negative value for no limit; our default stands in for both. */
  positive(key: string): number | undefined {
    return Math.max(this.take<number>(key) ?? 0, 0) || undefined
  }

  duration(key: string): string | undefined {
    const value = this.take<string | number>(key)
    const text = typeof value === 'number' ? `${value / 1e6}ms` : value
    return text === '0ms' || text?.startsWith('-') ? undefined : text
  }

  unused(): string[] {
    return [...this.left.values()].filter(({ value }) => value !== false && value !== 0).map(({ key }) => key)
  }

  private add(object: object, prefix: string): void {
    for (const [name, value] of Object.entries(object)) {
      if (isUnset(value)) continue
      if (typeof value === 'object' && !Array.isArray(value)) this.add(value as object, `${prefix}${name}.`)
      else this.left.set((prefix + name).toLowerCase(), { key: prefix + name, value })
    }
  }
}

async function identityOf(source: Source, env: NodeJS.ProcessEnv): Promise<PrivateKey> {
  const inline = source.take<string>('Identity.PrivKey')
  const keyFile = env.STORETHEINDEX_PRIV_KEY_PATH
  const bytes = inline ? Buffer.from(inline, 'base64') : keyFile && (await readFile(keyFile))
  if (!bytes) throw new Error('it has no Identity.PrivKey, and STORETHEINDEX_PRIV_KEY_PATH is not set')
  let key: PrivateKey
  try {
    key = privateKeyFromProtobuf(bytes)
  } catch {
    throw new Error('its private key is not a libp2p key')
  }
  const named = source.take<string>('Identity.PeerID')
  if (named && normalPeerId(named) !== signerOf(key).peer)
    throw new Error(`its private key is that of ${signerOf(key).peer}, not of ${named}`)
  return key
}

function policyOf(source: Source, notes: string[]): ConfigInput['policy'] {
  const thirdParties = source.take<boolean>('Discovery.Policy.Publish')
  // With Publish true its exceptions are a list of those who may not, and stay among the unused keys.
  const trustedPublishers = thirdParties === false ? source.take<string[]>('Discovery.Policy.PublishExcept') : undefined
  if (source.unused().some((key) => /\.(PublishExcept|PublishersForProvider)$/i.test(key))) {
    notes.push('some rules on who may publish for whom have no counterpart; review policy.thirdParties and policy.trustedPublishers')
  }
  return { allow: source.take('Discovery.Policy.Allow'), except: source.take('Discovery.Policy.Except'), thirdParties, trustedPublishers }
}

function pollingOf(source: Source, prefix: string): Record<string, string | undefined> {
  return {
    pollAfter: source.duration(`${prefix}Interval`),
    pollRetry: source.duration(`${prefix}RetryAfter`),
    removeAfter: source.duration(`${prefix}StopAfter`),
    hideAfter: source.duration(`${prefix.replace('Poll', '')}DeactivateAfter`)
  }
}

function settingsOf(source: Source, notes: string[]): ConfigInput {
  const admin = source.take<string>('Addresses.Admin')
  const token = admin && isExposed(admin) ? randomBytes(24).toString('base64url') : undefined
  if (token) notes.push('the admin server listens beyond loopback, so it needs a token: a new one is in config.json, as admin.token')
  const overrides = source.take<object[]>('Discovery.PollOverrides')?.map((entry) => new Source(entry))
  const topic = source.take<string>('Ingest.PubSubTopic')
  const level = source.take<string>('Logging.Level')?.toLowerCase()

  return {
    listen: {
      finder: source.take('Addresses.Finder'),
      ingest: source.take('Addresses.Ingest'),
      admin,
      p2p: source.take('Addresses.P2PAddr')
    },
    admin: { token },
    find: { readerPrivacy: source.take('Indexer.DHStoreURL') ? true : undefined },
    http: { requestTimeout: source.duration('Finder.ApiReadTimeout'), connections: source.positive('Finder.MaxConnections') },
    log: { level: level === 'debug' || level === 'info' || level === 'warn' ? level : level === undefined ? undefined : 'error' },
    ingest: {
      ...pollingOf(source, 'Discovery.Poll'),
      overrides: overrides?.map((entry) => ({ peer: entry.take<string>('ProviderID') ?? '', ...pollingOf(entry, '') }))
    },
    policy: policyOf(source, notes),
    limits: { chunks: source.positive('Ingest.EntriesDepthLimit') },
    p2p: {
      topics: topic === undefined ? undefined : [topic],
      bootstrap: source.take('Bootstrap.MinimumPeers') === 0 ? undefined : source.take('Bootstrap.Peers'),
      peering: source.take('Peering.Peers'),
      relayAnnounces: source.take('Ingest.ResendDirectAnnounce')
    }
  }
}

/** `location` is the configuration file or its folder. */
export async function readStoretheindex(location: string, env: NodeJS.ProcessEnv): Promise<TakenOver> {
  try {
    const file = (await stat(location)).isDirectory() ? join(location, 'config') : location
    const source = new Source(parseJsonc(await readFile(file), file))
    source.take('Version')
    const privateKey = await identityOf(source, env)
    const notes: string[] = []
    const sections = Object.entries(settingsOf(source, notes)).filter(([, keys]) =>
      Object.values(keys).some((value) => value !== undefined)
    )
    return { privateKey, settings: Object.fromEntries(sections), unused: source.unused(), notes }
  } catch (cause) {
    throw new IpnidError('ERR_CONFIG', `cannot take over ${location}: ${messageOf(cause)}`, { cause })
  }
}
