/** Commands about one publisher or provider. */
import { z } from 'zod'
import { importPublishers } from '../../ingest/follow/import-publishers.js'
import { addressOfText, splitPeer } from '../../protocol/address/addresses.js'
import { patiently } from '../connections.js'
import { cidOf, flagOf, integerOf, peerOf } from '../parameters.js'
import { HttpError, type Call } from '../reply.js'
import type { Routes } from '../router.js'
import type { IndexerDependencies } from '../servers.js'

function syncAddresses(text: string | null | undefined, publisher: string): string[] | undefined {
  if (!text) return undefined
  const { address, peer = publisher } = splitPeer(addressOfText(text))
  if (peer !== publisher) throw new HttpError(400, `the address names ${peer}, not the publisher ${publisher}`)
  return address ? [address] : undefined
}

/** The answer of a storetheindex that has no assigner. */
function noAssigner(): never {
  throw new HttpError(503, 'ipnid does not work with an assigner service')
}

export function peerRoutes({ ingest, admin, bodies, logger, signal }: IndexerDependencies): Routes {
  async function sync(call: Call): Promise<void> {
    const publisher = peerOf(call)
    const query = call.query()
    const cid = query.get('cid')
    const options = {
      // storetheindex's -1, no limit, is our 0.
      depth: Math.max(integerOf(query, 'depth', -1) ?? 0, 0),
      resync: flagOf(query, 'resync'),
      prune: flagOf(query, 'prune'),
      cid: cid ? cidOf(cid).toString() : undefined
    }
    const address = await bodies.json(call.request, z.string().trim().nullish(), '"/dns4/example.org/tcp/443/https"')
    await ingest.sync(publisher, { ...options, addresses: syncAddresses(address, publisher) })
    call.empty(202)
  }

  async function setAllowed(peer: string, allowed: boolean): Promise<void> {
    await admin.setAllowed(peer, allowed)
    logger.info({ peer }, allowed ? 'allowed a peer' : 'blocked a peer')
  }

  async function removeProvider(call: Call): Promise<void> {
    const provider = peerOf(call)
    const block = flagOf(call.query(), 'block')
    await patiently(call, admin.removeProvider(provider, block))
    logger.info({ provider }, block ? 'removed and blocked a provider' : 'removed a provider')
    call.empty(200)
  }

  async function removePublisher(call: Call): Promise<void> {
    const publisher = peerOf(call)
    const block = flagOf(call.query(), 'block')
    const providers = await patiently(call, admin.removePublisher(publisher, block))
    logger.info({ publisher, providers: providers.length }, block ? 'removed and blocked a publisher' : 'removed a publisher')
    call.json({ Providers: providers })
  }

  async function importProviders(call: Call): Promise<void> {
    const { indexer } = await bodies.json(call.request, z.object({ indexer: z.string() }), '{"indexer":"<base64 of a URL>"}')
    const url = [indexer, Buffer.from(indexer, 'base64').toString()].find((text) => /^https?:\/\//i.test(text) && URL.canParse(text))
    if (url === undefined) throw new HttpError(400, 'indexer must be an http:// or https:// URL, in base64')
    const { listed, imported, refused } = await patiently(call, importPublishers(url, ingest, signal))
    call.json({ Listed: listed, Imported: imported, Refused: refused })
  }

  return {
    '/ingest/sync': { GET: (call) => call.json(ingest.pendingSyncs().toSorted()) },
    '/ingest/sync/{publisher}': { POST: sync },
    '/ingest/allow/{peer}': { PUT: (call) => setAllowed(peerOf(call), true).then(() => call.empty(200)) },
    '/ingest/block/{peer}': { PUT: (call) => setAllowed(peerOf(call), false).then(() => call.empty(200)) },
    '/markadprocessed/{peer}': {
      PUT: (call) => admin.markProcessed(peerOf(call), cidOf(call.query().get('cid') ?? '')).then(() => call.empty(200))
    },
    '/removeprovider/{provider}': { DELETE: removeProvider },
    '/removepublisher/{publisher}': { DELETE: removePublisher },
    '/importproviders': { POST: importProviders },
    '/ingest/assigned': { other: noAssigner },
    '/ingest/preferred': { other: noAssigner },
    '/ingest/assign/{peer}': { other: noAssigner },
    '/ingest/unassign/{peer}': { other: noAssigner },
    '/ingest/handoff/{peer}': { other: noAssigner }
  }
}
