/** Reads the configuration of a storetheindex as ours. */
import { randomBytes } from 'node:crypto'
import { readFile, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { privateKeyFromProtobuf } from '@libp2p/crypto/keys'
import type { PrivateKey } from '@libp2p/interface'
import { IpnidError, messageOf } from '../errors.js'
import { splitPeer } from '../protocol/address/addresses.js'
import { signerOf } from '../protocol/peer/keys.js'
import { parseMultiaddr } from '../protocol/address/multiaddr.js'
import { normalPeerId } from '../protocol/peer/peer-id.js'
import { GoSettings } from './go-settings.js'
import { parseFirstObject } from './jsonc.js'
import type { ConfigInput } from './schema.js'
import { isExposed } from './socket-address.js'
import { mirrorOf } from './storetheindex-mirror.js'

export interface TakenOver {
  privateKey: PrivateKey
  /** Not yet checked against the schema. */
  settings: ConfigInput
  /** Keys that are set and have no counterpart. Their values are left out, as some are secrets. */
  unused: string[]
  notes: string[]
}

const HOUR = 3_600_000
/** storetheindex's defaults. `HIDE_AFTER` is also ours. */
const HIDE_AFTER = 168 * HOUR
const REMOVE_AFTER = 336 * HOUR
/** What `storetheindex init` has written as `PollStopAfter`, in older releases and in newer ones. Nobody chose these. */
const UNCHOSEN_REMOVALS = [168 * HOUR, REMOVE_AFTER]
/** These stand in for "no limit", which our keys cannot say. */
const UNLIMITED_COUNT = 1_000_000_000
const UNLIMITED_TIME = 168 * HOUR

const LOG_LEVELS: Record<string, 'debug' | 'info' | 'warn' | 'error' | undefined> = {
  debug: 'debug',
  info: 'info',
  warn: 'warn',
  warning: 'warn',
  error: 'error',
  dpanic: 'error',
  panic: 'error',
  fatal: 'error'
}

async function identityOf(source: GoSettings, env: NodeJS.ProcessEnv): Promise<PrivateKey> {
  const inline = source.text('Identity.PrivKey')
  const keyFile = env.STORETHEINDEX_PRIV_KEY_PATH
  const bytes = inline ? Buffer.from(inline, 'base64') : keyFile && (await readFile(keyFile))
  if (!bytes) throw new Error('it has no Identity.PrivKey, and STORETHEINDEX_PRIV_KEY_PATH is not set')
  let key: PrivateKey
  try {
    key = privateKeyFromProtobuf(bytes)
  } catch {
    throw new Error('its private key is not a libp2p key')
  }
  const named = source.text('Identity.PeerID')
  if (named && normalPeerId(named) !== signerOf(key).peer)
    throw new Error(`its private key is that of ${signerOf(key).peer}, not of ${named}`)
  return key
}

function policyOf(source: GoSettings, notes: string[]): ConfigInput['policy'] {
  const thirdParties = source.boolean('Discovery.Policy.Publish')
  // With Publish true its exceptions are a list of those who may not, and stay among the unused keys.
  const trustedPublishers = thirdParties === false ? source.texts('Discovery.Policy.PublishExcept') : undefined
  if (source.unused().some((key) => /\.(PublishExcept|PublishersForProvider)$/i.test(key))) {
    notes.push('some rules on who may publish for whom have no counterpart; review policy.thirdParties and policy.trustedPublishers')
  }
  return {
    allow: source.boolean('Discovery.Policy.Allow'),
    except: source.texts('Discovery.Policy.Except'),
    thirdParties,
    trustedPublishers
  }
}

/** Zero asks for the default, and a negative value for no limit. */
function limitOf(value: number | undefined, unlimited: number): number | undefined {
  return value !== undefined && value < 0 ? unlimited : value || undefined
}

/** In the largest unit that divides it. Undefined, and so our default, unless it is above zero. */
function durationText(milliseconds = 0): string | undefined {
  if (milliseconds <= 0) return undefined
  const [unit, size] = Object.entries({ h: HOUR, m: 60_000, s: 1000 }).find(([, each]) => milliseconds % each === 0) ?? ['ms', 1]
  return `${milliseconds / size}${unit}`
}

/** As in Go, a provider is never removed before it is hidden: the time to removal is raised. */
function pollingOf(source: GoSettings, notes: string[]): ConfigInput['ingest'] {
  const written = source.duration('Discovery.DeactivateAfter')
  // storetheindex replaces a zero here by the default of PollStopAfter.
  const hide = written === 0 ? REMOVE_AFTER : (written ?? HIDE_AFTER)
  const stop = source.duration('Discovery.PollStopAfter')
  const isUnchosen = UNCHOSEN_REMOVALS.includes(stop ?? 0)
  const remove = stop && !isUnchosen ? Math.max(stop, hide) : undefined
  if (isUnchosen)
    notes.push(
      "PollStopAfter is storetheindex's default, so silent providers are hidden and never deleted; to delete them, set ingest.removeAfter"
    )
  if (remove)
    notes.push(`PollStopAfter became ingest.removeAfter: the content of a provider that is silent for ${durationText(remove)} is deleted`)
  const overrides = source.objects('Discovery.PollOverrides')?.map((entry) => {
    const ownHide = entry.duration('DeactivateAfter')
    const ownStop = entry.duration('StopAfter') || remove
    const ownRemove = ownStop && Math.max(ownStop, ownHide || hide)
    return {
      peer: normalPeerId(entry.text('ProviderID') ?? ''),
      pollAfter: durationText(entry.duration('Interval')),
      pollRetry: durationText(entry.duration('RetryAfter')),
      hideAfter: durationText(ownHide),
      removeAfter: ownRemove === remove ? undefined : durationText(ownRemove)
    }
  })
  return {
    pollAfter: durationText(source.duration('Discovery.PollInterval')),
    pollRetry: durationText(source.duration('Discovery.PollRetryAfter')),
    hideAfter: hide === HIDE_AFTER ? undefined : durationText(hide),
    removeAfter: durationText(remove),
    // A provider's last entry replaces its earlier ones.
    overrides: overrides && [...new Map(overrides.map((entry) => [entry.peer, entry])).values()]
  }
}

function peersOf(source: GoSettings, key: string, notes: string[]): string[] | undefined {
  return source.texts(key)?.flatMap((text) => {
    const address = parseMultiaddr(text)
    if (splitPeer(address).address !== undefined) return [address.toString()]
    notes.push(`${text} in ${key} has no address to dial, and is left out`)
    return []
  })
}

function p2pOf(source: GoSettings, notes: string[]): ConfigInput['p2p'] {
  const minPeers = source.number('Bootstrap.MinimumPeers')
  const isOff = minPeers !== undefined && minPeers <= 0
  if (!isOff && !source.has('Bootstrap.Peers')) {
    notes.push(
      'without Bootstrap.Peers storetheindex dials a built-in list, which ipnid lacks; to hear gossip, name peers in p2p.bootstrap'
    )
  }
  const hasAssigner = source.boolean('Discovery.UseAssigner')
  if (hasAssigner) notes.push('ipnid has no assigner service; list the publishers that were assigned to this node in policy.except')
  const topic = source.text('Ingest.PubSubTopic')
  return {
    topics: topic === undefined ? undefined : [topic],
    bootstrap: isOff ? undefined : peersOf(source, 'Bootstrap.Peers', notes),
    minPeers: isOff ? undefined : minPeers,
    peering: peersOf(source, 'Peering.Peers', notes),
    relayAnnounces: source.boolean('Ingest.ResendDirectAnnounce') && !hasAssigner
  }
}

function settingsOf(source: GoSettings, notes: string[]): ConfigInput {
  const [finder, ingest, admin, p2p] = ['Finder', 'Ingest', 'Admin', 'P2PAddr'].map((name) => source.text(`Addresses.${name}`))
  const token = admin && isExposed(admin) ? randomBytes(24).toString('base64url') : undefined
  if (token) notes.push('the admin server listens beyond loopback, so it needs a token: a new one is in config.json, as admin.token')
  if (p2p === 'none')
    notes.push('without a libp2p host storetheindex ingests nothing, so ingest.enabled is false; remove that key to fill the index')
  const level = source.text('Logging.Level')?.toLowerCase()
  if (level && !LOG_LEVELS[level]) throw new Error(`Logging.Level must be one of ${Object.keys(LOG_LEVELS).join(', ')}`)
  const mirror = mirrorOf(source, notes)
  const carMirror = source.text('Addresses.CarMirror')

  return {
    listen: { finder, ingest, admin, p2p, carMirror: mirror.write && carMirror },
    mirror,
    admin: { token },
    find: {
      readerPrivacy: source.text('Indexer.DHStoreURL') ? true : undefined,
      publicAddressesOnly: source.boolean('Discovery.FilterIPs')
    },
    http: {
      requestTimeout: durationText(limitOf(source.duration('Finder.ApiReadTimeout'), UNLIMITED_TIME)),
      connections: limitOf(source.number('Finder.MaxConnections'), UNLIMITED_COUNT)
    },
    log: { level: level === undefined ? undefined : LOG_LEVELS[level] },
    ingest: { enabled: p2p === 'none' ? false : undefined, ...pollingOf(source, notes) },
    policy: policyOf(source, notes),
    limits: { chunks: limitOf(source.number('Ingest.EntriesDepthLimit'), UNLIMITED_COUNT) },
    p2p: p2pOf(source, notes)
  }
}

/** `location` is the configuration file or its folder. */
export async function readStoretheindex(location: string, env: NodeJS.ProcessEnv): Promise<TakenOver> {
  try {
    const file = (await stat(location)).isDirectory() ? join(location, 'config') : location
    const source = new GoSettings(parseFirstObject(await readFile(file), file))
    source.number('Version')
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
