/** IPFS's delegated routing: https://specs.ipfs.tech/routing/http-routing-v1/ */
import { mergeRecord, type Offer, type Peer, PeerList } from '../../find/routing.js'
import { audienceOf } from '../../protocol/address/answer-addresses.js'
import { NO_BYTES } from '../../protocol/bytes.js'
import { quoted } from '../../protocol/errors.js'
import { multihashOfCid } from '../../protocol/ipld/content-id.js'
import { knownProtocols } from '../../protocol/ipni/metadata.js'
import { Slices } from '../../util/slices.js'
import { namesNdjson } from '../accept.js'
import { peerOf, unreadable } from '../parameters.js'
import { HttpError, LINES, NDJSON_TYPE, type Call } from '../reply.js'
import type { Routes } from '../router.js'
import { filtersOf, peersJson, ROUTING_JSON_TYPE, routingHeaders } from './answers.js'
import { isPrivateAnswer } from './caching.js'
import { Dnsaddrs, needsDns } from './dnsaddr.js'
import type { FindDependencies } from '../servers.js'

function routedPeerOf(call: Call): string {
  try {
    return peerOf(call)
  } catch {
    throw new HttpError(422, `${quoted(call.parameter)} is not a peer ID`)
  }
}

function unsupported({ parameter }: Call, known = true): never {
  if (known) throw new HttpError(501, 'this router only looks up providers and peers')
  throw new HttpError(400, `${quoted(parameter)} is not a path of the routing API`)
}

interface Listing {
  peers: string[]
  isPrivate: boolean
}

export function routingRoutes({ finder, config, metrics }: FindDependencies): Routes {
  const dnsaddrs = new Dnsaddrs()

  /** The records of the peers that pass the filters, and whether no shared cache may keep them. */
  async function listed(call: Call, records: readonly Offer[]): Promise<Listing> {
    const filters = filtersOf(call.search)
    const merged = new Map<string, Peer>()
    await Slices.each(records, (record) => mergeRecord(merged, record))
    const peers = [...merged.values()]
    const isPrivate = isPrivateAnswer(call.scope, records)
    await dnsaddrs.resolve(
      peers.filter((peer) => needsDns(peer, filters)),
      audienceOf(call.scope, config().find.publicAddressesOnly)
    )
    const list = new PeerList(filters)
    await Slices.each(peers, (peer) => list.add(peer))
    return { peers: list.records, isPrivate: isPrivate || isPrivateAnswer(call.scope, peers) }
  }

  function answer(call: Call, key: 'Providers' | 'Peers', { peers, isPrivate }: Listing): void | Promise<void> {
    const headers = routingHeaders(config(), peers.length > 0, isPrivate, new Date())
    if (!namesNdjson(call)) return call.send(200, ROUTING_JSON_TYPE, peersJson(key, peers), headers)
    return peers.length > 0 ? call.list(NDJSON_TYPE, headers, LINES, peers, String) : call.send(200, NDJSON_TYPE, '', headers)
  }

  return {
    '/routing/v1/providers/{cid}': {
      async GET(call) {
        const multihash = multihashOfCid(call.parameter)
        if (multihash === undefined) throw new HttpError(422, unreadable(call.parameter, 'a CID'))
        const start = performance.now()
        const listing = await listed(call, await finder.find(multihash, call.scope))
        metrics.lookedUp('routing', listing.peers.length > 0, start)
        return answer(call, 'Providers', listing)
      },
      other: unsupported
    },
    '/routing/v1/peers/{peer}': {
      async GET(call) {
        const provider = routedPeerOf(call)
        const peer = await finder.peer(provider, call.scope)
        const offers = peer
          ? [NO_BYTES, ...peer.metadata].map((metadata) => ({ provider, addresses: peer.addresses, protocols: knownProtocols(metadata) }))
          : []
        const listing = await listed(call, offers)
        // A peer may speak more than it has lately advertised, so it still matches `unknown`, in a record that names no protocols.
        const isUnknown = listing.peers.length === 0 && filtersOf(call.search).protocols.includes('unknown')
        return answer(call, 'Peers', isUnknown ? await listed(call, offers.slice(0, 1)) : listing)
      },
      other: unsupported
    },
    '/routing/v1/{path}': { other: (call) => unsupported(call, /^(providers|peers|ipns|dht)(\/|$)/.test(call.parameter)) }
  }
}
