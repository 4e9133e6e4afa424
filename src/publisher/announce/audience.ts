/**
 * Who gets the chain. An indexer reads all of it, and goes on polling once it knows it. So whatever a chain holds or will hold
 * goes to every indexer that was ever named for it, and a chain with content changes its audience only when its user says so.
 */
import { isIP } from 'node:net'
import { socketAddress } from '../../config/socket-address.js'
import { IpnidError, messageOf } from '../../errors.js'
import { bareHost, parseServerUrl } from '../../protocol/address/url.js'
import { addressScope, hostScope, reaches, type Scope, widest } from '../../scope.js'
import { resolveName } from '../../transport/dial/resolve.js'
import { badArgument } from '../arguments.js'
import { hostOf, multiaddrScope } from './local-addresses.js'
import type { ChainSettings, Remembered } from '../settings.js'

export const MAINNET_TOPIC = '/indexer/ingest/mainnet'

const WAY_FORWARD =
  'Use another data folder (IPNID_PATH, or the option path) to keep them apart, or give --share-all (the option shareAll) to go on'

/** By an indexer's origin, or a gossip topic. */
export type Audience = Remembered['scopes']

/** While a name cannot be looked up it is where it was last `known` to be, or else where its spelling suggests. */
async function locate(host: string | undefined, known: Scope | undefined): Promise<Scope> {
  if (host === undefined) return 'public'
  const spelled = widest([hostScope(host)])
  if (isIP(host) || spelled === 'loopback') return spelled
  const ips = await resolveName(host, 0).catch(() => [])
  return ips.length > 0 ? widest(ips.map(addressScope)) : (known ?? spelled)
}

function gossipHost(peer: string): string | undefined {
  try {
    return hostOf(peer)
  } catch (cause) {
    throw badArgument(`a gossip peer must be a multiaddr with /p2p/: ${messageOf(cause)}`, cause)
  }
}

export async function audienceOf(settings: ChainSettings, known: Audience = {}): Promise<Audience> {
  const { announce = [], gossipPeers = [], topic = MAINNET_TOPIC } = settings
  const urls = announce.flatMap((text) => parseServerUrl(text) ?? [])
  const hosts = new Map<string, (string | undefined)[]>(urls.map(({ origin, hostname }) => [origin, [bareHost(hostname)]]))
  if (gossipPeers.length > 0) hosts.set(`the gossip topic ${topic}`, gossipPeers.map(gossipHost))
  const located = [...hosts].map(
    async ([name, each]) => [name, widest(await Promise.all(each.map((host) => locate(host, known[name]))))] as const
  )
  return Object.fromEntries(await Promise.all(located))
}

/** That of the farthest indexer. */
export function audienceScope(audience: Audience): Scope {
  return widest(['loopback', ...Object.values(audience)])
}

/** From how far the chain and its content can be fetched. */
function exposure({ settings, scopes }: Remembered): Scope {
  const { listen = [], listenP2p = [], publicAddresses = [] } = settings
  const listening = [...listen, ...listenP2p].map((address) => {
    const host = socketAddress(address)?.host ?? address.split('/')[2] ?? ''
    return host === '0.0.0.0' || host === '::' ? 'public' : hostScope(host)
  })
  return widest([audienceScope(scopes), ...listening, ...publicAddresses.map(multiaddrScope)])
}

const beyondLoopback = (audience: Audience): string[] => Object.keys(audience).filter((name) => audience[name] !== 'loopback')

/**
 * Refuses with `ERR_AUDIENCE` to go from `former` to `wanted` if that would give something to someone who was not named for it.
 * `namesNewPaths`: the settings came with new paths, and may be meant for those alone.
 */
export function checkAudience(former: Remembered | undefined, wanted: Remembered, namesNewPaths: boolean): void {
  const refusal = (problem: string): IpnidError => new IpnidError('ERR_AUDIENCE', `${problem}. ${WAY_FORWARD}`)
  const [before, now] = [beyondLoopback(former?.scopes ?? {}), beyondLoopback(wanted.scopes)]
  const added = now.filter((name) => !before.includes(name)).join(' and ')
  const dropped = before.filter((name) => !now.includes(name)).join(' and ')
  if (added) {
    const history = former ? 'was published without it' : 'was published before ipnid kept a record of its indexers'
    throw refusal(`${added} would get all that this data folder's chain holds ("ipnid contexts list"), which ${history}`)
  }
  if (dropped) throw refusal(`this data folder's chain is also read by ${dropped}, which would get all that is published from now on`)
  const [was, is] = [former ? exposure(former) : 'loopback', exposure(wanted)]
  if (namesNewPaths && !reaches(is, was))
    throw refusal(`all that this data folder's chain holds ("ipnid contexts list") would be served at a ${is} address too`)
}
