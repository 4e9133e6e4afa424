/** IPFS's delegated routing: https://specs.ipfs.tech/routing/http-routing-v1/ */
import { peerRecord, providerPeers, type Filters, type PeerRecord } from '../../find/routing.js'
import { quoted } from '../../protocol/errors.js'
import { multihashOfCid } from '../../protocol/content-id.js'
import type { Context } from '../context.js'
import { namesNdjson, peerOf } from '../parameters.js'
import { HttpError, LINES, NDJSON_TYPE, NO_STORE, type Call } from '../reply.js'
import type { Routes } from '../router.js'
import { hitHeaders } from './caching.js'

const JSON_CAP = 100

function filtersOf(call: Call): Filters {
  const query = call.query()
  const names = (key: string): string[] =>
    query
      .getAll(key)
      .join(',')
      .toLowerCase()
      .split(/[\s,]+/)
      .filter(Boolean)
  return { protocols: names('filter-protocols'), addresses: names('filter-addrs') }
}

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

export function routingRoutes({ services: { finder }, config, metrics }: Context): Routes {
  function answer(call: Call, key: 'Providers' | 'Peers', peers: PeerRecord[]): void | Promise<void> {
    const caching = peers.length > 0 ? hitHeaders(config()) : [...NO_STORE, 'Vary', 'Accept']
    const headers = [...caching, 'Last-Modified', new Date().toUTCString(), 'Access-Control-Allow-Methods', 'GET, HEAD, OPTIONS']
    // Clients compare the content type as a whole, so it has no charset.
    if (!namesNdjson(call)) return call.send(200, 'application/json', JSON.stringify({ [key]: peers.slice(0, JSON_CAP) }), headers)
    return peers.length > 0 ? call.list(NDJSON_TYPE, headers, LINES, peers, JSON.stringify) : call.send(200, NDJSON_TYPE, '', headers)
  }

  return {
    '/routing/v1/providers/{cid}': {
      async GET(call) {
        const multihash = multihashOfCid(call.parameter)
        if (multihash === undefined) throw new HttpError(422, `${quoted(call.parameter)} is not a CID`)
        const start = performance.now()
        const peers = providerPeers(await finder.find(multihash), filtersOf(call))
        metrics.lookedUp('routing', peers.length > 0, start)
        return answer(call, 'Providers', peers)
      },
      other: unsupported
    },
    '/routing/v1/peers/{peer}': {
      GET(call) {
        const id = routedPeerOf(call)
        const addresses = finder.peerAddresses(id)
        const peer = addresses && peerRecord(id, [...addresses], [], filtersOf(call))
        return answer(call, 'Peers', peer ? [peer] : [])
      },
      other: unsupported
    },
    '/routing/v1/{path}': { other: (call) => unsupported(call, /^(providers|peers|ipns|dht)(\/|$)/.test(call.parameter)) }
  }
}
