import type { RequestListener } from 'node:http'
import { socketAddress } from '../../config/socket-address.js'
import { IpnidError } from '../../errors.js'
import { httpUrlOf, splitPeer } from '../../protocol/address/addresses.js'
import { addressScope, type Scope } from '../../scope.js'
import { Certificate } from '../../tls/certificate.js'
import type { Destination } from '../announce/announcer.js'
import { badArgument } from '../arguments.js'
import { readJson } from '../chain/database.js'
import { addressesFor, machineAddresses } from '../announce/local-addresses.js'
import { listenHttp } from './http.js'
import type { OpenChain } from '../open-chain.js'

export const PORTS = 'ports'

interface Served {
  /** Where indexers fetch the chain. */
  addresses: string[]
  /** Where clients fetch the content: the HTTP ones among `addresses`, if there are any. */
  gatewayAddresses: string[]
  /** To be stored under `PORTS`, and tried first at the next start. */
  ports: number[]
  gossip?: Destination
  /** For the sidecar's listeners. */
  certificate?: Certificate
}

/** By default the publisher listens no more widely than its farthest indexer needs. */
function defaultHosts(scope: Scope): string[] {
  if (scope === 'public') return ['0.0.0.0']
  const own = machineAddresses().filter(({ address, family }) => family === 'IPv4' && addressScope(address) === 'private')
  return scope === 'private' && own.length > 0 ? own.map(({ address }) => address) : ['127.0.0.1']
}

export async function startListeners(opened: OpenChain, handler: RequestListener): Promise<Served> {
  const { db, settings, scope, tasks, logger } = opened
  const { id } = opened.chain
  const { tls, announce = [], listenP2p = [], gossipPeers = [], publicAddresses = [] } = settings
  const given = publicAddresses.map((text) => {
    const { address, peer = id } = splitPeer(text)
    if (!address || peer !== id) throw badArgument(`${text} is not an address of this publisher, whose ID is ${id}`)
    return address
  })
  const byDefault = settings.listen === undefined && listenP2p.length + given.length === 0
  const certificate = tls && (await Certificate.open(() => tls, logger))
  tasks.atStop(async () => certificate?.close())
  const listen = byDefault ? defaultHosts(scope).map((host) => `/ip4/${host}/tcp/0${certificate ? '/https' : ''}`) : (settings.listen ?? [])
  if (certificate && listen.length > 0 && !listen.some((address) => socketAddress(address)?.tls))
    logger.warn({}, 'the chain and the content are served without TLS: no listen address ends in /https or /tls/http')

  const bound: string[] = []
  const formerPorts = readJson<number[]>(db, PORTS) ?? []
  const ports: number[] = []
  for (const address of listen) {
    // The default hosts share a port, as a certificate's name may lead to any of them.
    const port = byDefault ? (ports[0] ?? formerPorts[0]) : formerPorts[ports.length]
    const listener = await listenHttp(address, handler, port, { tasks, certificate })
    if (listener.addresses.length + given.length === 0)
      throw badArgument(`the TLS certificate names no single host, so ${address} needs a public address, such as https://files.example`)
    ports.push(listener.port)
    bound.push(...listener.addresses)
  }

  let gossip: Destination | undefined
  if (listenP2p.length + gossipPeers.length > 0) {
    const { startLibp2p } = await import('./libp2p.js')
    const host = await startLibp2p(opened, handler)
    bound.push(...host.addresses)
    gossip = host.gossip
  }

  const addresses = given.length > 0 ? given : addressesFor(scope, [...new Set(bound)])
  if (addresses.length === 0 && bound.length > 0) {
    const remedy = 'give the address at which it reaches this machine (--public-address with --listen, or the option publicAddresses)'
    throw new IpnidError('ERR_NO_ADDRESS', `an indexer is at a ${scope} address, and cannot reach ${bound.join(' or ')}: ${remedy}`)
  }
  if (addresses.length === 0 && announce.length + gossipPeers.length > 0) {
    throw badArgument('there is no address to announce: listen somewhere, or give a public address')
  }
  const http = addresses.filter((address) => httpUrlOf(address))
  return { addresses, gatewayAddresses: http.length > 0 ? http : addresses, ports, gossip, certificate }
}
