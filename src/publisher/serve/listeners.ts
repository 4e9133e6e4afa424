import type { RequestListener } from 'node:http'
import type { PrivateKey } from '@libp2p/interface'
import { socketAddress } from '../../config/socket-address.js'
import type { Logger } from '../../log.js'
import { httpUrlOf, splitPeer } from '../../protocol/addresses.js'
import { Certificate } from '../../tls/certificate.js'
import type { Destination } from '../announcer.js'
import { badArgument, stringsOf, multiaddrsOf } from '../arguments.js'
import { commit, putJson, readJson, type Database } from '../database.js'
import type { IngestClient } from '../ingest-client.js'
import { isLoopbackMultiaddr } from '../local-addresses.js'
import type { PublisherOptions } from '../types.js'
import { listenHttp } from './http.js'

interface Dependencies {
  db: Database
  id: string
  privateKey: PrivateKey
  topic: string
  indexers: IngestClient[]
  handler: RequestListener
  logger: Logger
  /** Takes what closes each listener, also when a later one fails to start. */
  onStarted: (close: () => Promise<void>) => void
}

export interface Served {
  /** Where indexers fetch the chain. */
  addresses: string[]
  /** Where clients fetch the content: the HTTP ones among `addresses`, if there are any. */
  gatewayAddresses: string[]
  gossip?: Destination
  /** For the sidecar's listeners. */
  certificate?: Certificate
}

async function openCertificate({ tls }: PublisherOptions, { logger, onStarted }: Dependencies): Promise<Certificate | undefined> {
  if (tls === undefined) return undefined
  if (![tls?.certFile, tls?.keyFile].every((file) => typeof file === 'string' && file !== ''))
    throw badArgument('TLS needs the files of both a certificate and its key: --tls-cert and --tls-key, or tls.certFile and tls.keyFile')
  const certificate = await Certificate.open(() => tls, logger)
  onStarted(async () => certificate.close())
  return certificate
}

export async function startListeners(options: PublisherOptions, dependencies: Dependencies): Promise<Served> {
  const { db, id, indexers, handler, onStarted } = dependencies
  const listenP2p = stringsOf('listenP2p', options.listenP2p)
  const gossipPeers = stringsOf('gossipPeers', options.gossipPeers)
  const given = multiaddrsOf('publicAddresses', options.publicAddresses).map((text) => {
    const { address, peer = id } = splitPeer(text)
    if (!address || peer !== id) throw badArgument(`${text} is not an address of this publisher, whose ID is ${id}`)
    return address
  })
  const indexersAreLocal = indexers.every(({ isLocal }) => isLocal) && gossipPeers.every(isLoopbackMultiaddr)
  const byDefault = options.listen === undefined && listenP2p.length + given.length === 0
  const certificate = await openCertificate(options, dependencies)
  const anyPort = `/ip4/${indexersAreLocal ? '127.0.0.1' : '0.0.0.0'}/tcp/0${certificate ? '/https' : ''}`
  const listen = byDefault ? [anyPort] : stringsOf('listen', options.listen)
  if (certificate && listen.length > 0 && !listen.some((address) => socketAddress(address)?.tls))
    dependencies.logger.warn({}, 'the chain and the content are served without TLS: no listen address ends in /https or /tls/http')

  const bound: string[] = []
  const formerPorts = readJson<number[]>(db, 'ports') ?? []
  const ports: number[] = []
  for (const address of listen) {
    const listener = await listenHttp(address, handler, formerPorts[ports.length], certificate)
    onStarted(() => listener.close())
    if (listener.addresses.length + given.length === 0)
      throw badArgument(`the TLS certificate names no single host, so ${address} needs a public address, such as https://files.example`)
    ports.push(listener.port)
    bound.push(...listener.addresses)
  }
  if (ports.length > 0) await commit(db, (batch) => putJson(batch, 'ports', ports))

  let gossip: Destination | undefined
  if (listenP2p.length + gossipPeers.length > 0) {
    const { startLibp2p } = await import('./libp2p.js')
    const host = await startLibp2p({ ...dependencies, listen: listenP2p, gossipPeers }, handler)
    onStarted(() => host.close())
    bound.push(...host.addresses)
    gossip = host.gossip
  }

  // To an indexer elsewhere, and to its clients, a loopback address would name their own machine.
  const outward = bound.filter((address) => !isLoopbackMultiaddr(address))
  const addresses = given.length > 0 ? given : indexersAreLocal || outward.length === 0 ? bound : outward
  if (addresses.length === 0 && indexers.length + gossipPeers.length > 0) {
    throw badArgument('there is no address to announce: listen somewhere, or give a public address')
  }
  const http = addresses.filter((address) => httpUrlOf(address))
  return { addresses, gatewayAddresses: http.length > 0 ? http : addresses, gossip, certificate }
}
