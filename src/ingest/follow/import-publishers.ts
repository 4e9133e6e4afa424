/** Learns of publishers from another indexer's `/providers`. Only who and where is taken: each chain is fetched and verified here. */
import { z } from 'zod'
import { codeOf } from '../../errors.js'
import { splitPeer, usableAddresses } from '../../protocol/address/addresses.js'
import { ProtocolError } from '../../protocol/errors.js'
import { normalPeerId } from '../../protocol/peer/peer-id.js'
import type { Ingester } from '../intake/ingester.js'
import type { Scope } from '../../scope.js'
import { RemoteIndexer } from './remote-indexer.js'

export const LARGEST_LIST = 128 << 20
export const ADDRESSES_TAKEN = 32

export const addrInfo = z.object({ ID: z.string(), Addrs: z.array(z.string()).nullish() })
const providerShape = z.object({ AddrInfo: addrInfo, Publisher: addrInfo.nullish() })

type Importer = Pick<Ingester, 'importPublisher'>

interface Imported {
  listed: number
  imported: number
  refused: number
}

export function dialAddresses(addresses: string[]): string[] {
  return usableAddresses(addresses).flatMap((address) => splitPeer(address).address ?? [])
}

/** Whether the publisher is malformed, blocked or beyond `limits.strangers`. */
export function isRefusal(error: unknown): boolean {
  return error instanceof ProtocolError || codeOf(error) === 'ERR_BLOCKED' || codeOf(error) === 'ERR_LIMIT'
}

async function fetchProviders(indexer: RemoteIndexer, signal: AbortSignal): Promise<{ providers: unknown[]; scope: Scope }> {
  const { status, location, text, scope } = await indexer.get('/providers', LARGEST_LIST, signal)
  if (status !== 200) throw new Error(`it answered ${status}${location ? `, and points to ${location}` : ''}`)
  if (!/^\s*\[/.test(text)) throw new Error('its answer is not a JSON list')
  return { providers: JSON.parse(text) as unknown[], scope }
}

/** Addresses by publisher ID as it was written. A provider that names no publisher is its own. */
export function publishersOf(providers: unknown[]): Map<string, string[]> {
  const publishers = new Map<string, string[]>()
  for (const provider of providers) {
    const { data } = providerShape.safeParse(provider)
    if (data === undefined) continue
    const { ID, Addrs } = data.Publisher ?? data.AddrInfo
    const addresses = Addrs?.length || ID !== data.AddrInfo.ID ? Addrs : data.AddrInfo.Addrs
    publishers.set(ID, [...new Set([...(publishers.get(ID) ?? []), ...(addresses ?? [])])].slice(0, ADDRESSES_TAKEN))
  }
  return publishers
}

/** Rejects with `ERR_IMPORT`. */
export async function importFrom(indexer: RemoteIndexer, ingest: Importer, signal: AbortSignal): Promise<Imported> {
  const { providers, scope } = await fetchProviders(indexer, signal).catch((cause: unknown) => {
    throw indexer.failure('list the providers', cause)
  })
  const publishers = publishersOf(providers)
  let imported = 0
  for (const [id, addresses] of publishers) {
    signal.throwIfAborted()
    try {
      await ingest.importPublisher(normalPeerId(id), dialAddresses(addresses), scope)
      imported++
    } catch (error) {
      if (!isRefusal(error)) throw error
    }
  }
  return { listed: publishers.size, imported, refused: publishers.size - imported }
}

/** `importFrom`, once, for an indexer that is not followed. */
export function importPublishers(url: string, ingest: Importer, signal: AbortSignal): Promise<Imported> {
  const indexer = new RemoteIndexer(url)
  return importFrom(indexer, ingest, signal).finally(() => indexer.close())
}
