/** The flags of `ipnid publish`, as the publisher's options. */
import { resolve } from 'node:path'
import { IpnidError } from '../../src/errors.js'
import type { KuboOptions, RoutingOptions } from '../../src/publisher/index.js'
import { IngestClient } from '../../src/publisher/announce/ingest-client.js'
import { MAINNET_TOPIC } from '../../src/publisher/announce/audience.js'
import { kuboUrlOf } from '../../src/publisher/kubo/settings.js'
import type { ChainSettings, Options } from '../../src/publisher/settings.js'
import { pathArgument } from '../arguments.js'

export type Settings = Omit<Options, 'path' | 'logger' | 'privateKey'>

export interface PublishFlags {
  announce?: string[]
  listen?: string[]
  tlsCert?: string
  tlsKey?: string
  listenP2p?: string[]
  publicAddress?: string[]
  gossipPeer?: string[]
  topic?: string
  export?: string
  kubo?: string
  listenRouting?: string[]
  providerId?: string[]
  providerAddress?: string[]
  findUrl?: string
  expireAfter?: string
  shareAll?: true
  fork?: true
  hidden?: true
  ignore?: string[]
  profile?: string
  watch?: true
  dryRun?: true
  json?: true
}

/** `none` clears a list that the chain remembers. */
const withoutNone = (list?: string[]): string[] | undefined => list?.filter((item) => item !== 'none')

async function expiryOf(text: string): Promise<number | 'auto'> {
  const word = text.trim().toLowerCase()
  if (word === 'auto') return word
  if (word === 'never') return Infinity
  const { duration } = await import('../../src/config/values.js')
  const value = duration.safeParse(text).data ?? 0
  if (value >= 1000) return value
  throw new IpnidError(
    'ERR_USAGE',
    `--expire-after must be "auto", "never", or a second or more with its unit, such as 44h; not ${JSON.stringify(text)}`
  )
}

const namesKubo = ({ kubo }: PublishFlags): boolean => kubo !== undefined && kubo !== 'none'

/** Also without `--kubo`, for the events of a Kubo that the chain remembers. */
function kuboOf(flags: PublishFlags, onEvent: KuboOptions['onEvent']): KuboOptions {
  if (!namesKubo(flags)) return { url: flags.kubo && '', onEvent }
  if (flags.kubo === '') throw new IpnidError('ERR_USAGE', "--kubo needs the URL of Kubo's RPC, such as http://127.0.0.1:5001, or none")
  return { url: flags.kubo, providerIds: withoutNone(flags.providerId), providerAddresses: withoutNone(flags.providerAddress), onEvent }
}

async function routingOf(flags: PublishFlags, onEvent: RoutingOptions['onEvent']): Promise<RoutingOptions | undefined> {
  const { listenRouting, providerId, providerAddress, findUrl, expireAfter } = flags
  if (listenRouting) {
    const expiry = expireAfter === undefined ? undefined : await expiryOf(expireAfter)
    return {
      listen: listenRouting,
      providerIds: withoutNone(providerId),
      providerAddresses: withoutNone(providerAddress),
      findUrl,
      expireAfter: expiry,
      onEvent
    }
  }
  if (providerId && !namesKubo(flags)) throw new IpnidError('ERR_USAGE', '--provider-id needs --kubo or --listen-routing')
  const given = Object.entries({ '--find-url': findUrl, '--expire-after': expireAfter })
  const stray = given.find(([, value]) => value !== undefined)
  if (stray) throw new IpnidError('ERR_USAGE', `${stray[0]} needs --listen-routing`)
  return undefined
}

export async function settingsOf(flags: PublishFlags, onEvent: KuboOptions['onEvent']): Promise<Settings> {
  if (withoutNone(flags.publicAddress)?.length && !flags.listen && !flags.listenP2p && !flags.export) {
    throw new IpnidError('ERR_USAGE', '--public-address needs --listen, --listen-p2p or --export, to say what stands behind it')
  }
  const { tlsCert = '', tlsKey = '' } = flags
  return {
    announce: withoutNone(flags.announce),
    listen: withoutNone(flags.listen),
    tls: (flags.tlsCert ?? flags.tlsKey) === undefined ? undefined : { certFile: tlsCert, keyFile: tlsKey },
    listenP2p: withoutNone(flags.listenP2p),
    publicAddresses: withoutNone(flags.publicAddress),
    providerAddresses: flags.listenRouting || namesKubo(flags) ? undefined : withoutNone(flags.providerAddress),
    kubo: kuboOf(flags, onEvent),
    routing: await routingOf(flags, onEvent),
    gossipPeers: withoutNone(flags.gossipPeer),
    topic: flags.topic,
    exportTo: flags.export === 'none' ? '' : flags.export && resolve(pathArgument(flags.export)),
    shareAll: flags.shareAll,
    fork: flags.fork
  }
}

/** By a flag's name, its values in one spelling and order. A flag that is not given has none. */
export type Flags = Record<string, string[] | undefined>

export function comparableFlags(settings: ChainSettings, routing: RoutingOptions | undefined): Flags {
  const values = {
    '--announce': settings.announce?.map((url) => new IngestClient(url).name),
    '--listen': settings.listen,
    '--tls-cert': settings.tls?.certFile,
    '--tls-key': settings.tls?.keyFile,
    '--listen-p2p': settings.listenP2p,
    '--public-address': settings.publicAddresses,
    '--provider-address': settings.providerAddresses,
    '--gossip-peer': settings.gossipPeers,
    '--topic': settings.topic,
    '--export': settings.exportTo,
    '--kubo': settings.kubo && kuboUrlOf(settings.kubo),
    '--listen-routing': routing?.listen,
    '--provider-address for Kubo': settings.routingAddresses,
    '--provider-id': settings.providerIds,
    '--find-url': routing?.findUrl,
    '--expire-after': settings.expireAfter
  }
  const given = Object.entries(values).filter(([, value]) => value !== undefined)
  return Object.fromEntries(given.map(([flag, value]) => [flag, [...new Set([value!].flat())].filter(Boolean).sort()]))
}

/** A running publisher cannot change its flags, and must not publish under others than those that were given. */
export function refuseOtherFlags(given: Flags, running: Flags): void {
  const current: Flags = { '--topic': [MAINNET_TOPIC], '--expire-after': ['auto'], ...running }
  const others = Object.keys(given).filter((flag) => given[flag]?.join() !== (current[flag] ?? []).join())
  if (others.length === 0) return
  throw new IpnidError(
    'ERR_PUBLISHER_RUNNING',
    `the publisher that runs on this data folder (process ${process.pid}) has another ${others.join(' and ')}, so nothing was published: ` +
      "leave that out to publish under the running one's flags, stop it first, or use another data folder (IPNID_PATH)"
  )
}
