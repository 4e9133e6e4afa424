import { base64 } from '../../protocol/bytes.js'
import type { Finder, ExtendedProviderInfo, ProviderInfo } from '../../find/types.js'
import { requireJson } from '../accept.js'
import { sendLazyList } from '../lazy-list.js'
import { peerOf } from '../parameters.js'
import { HttpError, timestamp } from '../reply.js'
import type { Routes } from '../router.js'

interface AddrInfo {
  ID: string
  Addrs: readonly string[]
}

/** storetheindex's record, and from `IndexCount` on ours. What Go leaves out when empty is undefined here. */
export interface ProviderJson {
  AddrInfo: AddrInfo
  LastAdvertisement: { '/': string } | null
  LastAdvertisementTime?: string
  Lag?: number
  Publisher?: AddrInfo
  ExtendedProviders?: object
  FrozenAt: { '/': string } | null
  FrozenAtTime?: string
  Inactive?: true
  LastError?: string
  LastErrorTime?: string
  IndexCount: number
  Gaps?: string[]
  Skipped?: string[]
}

const addrInfo = ({ id, addresses }: { id: string; addresses: readonly string[] }): AddrInfo => ({ ID: id, Addrs: addresses })
const link = (cid?: string): { '/': string } | null => (cid ? { '/': cid } : null)

function extendedSet(providers: ExtendedProviderInfo[]): object {
  if (providers.length === 0) return {}
  return { Providers: providers.map(addrInfo), Metadatas: providers.map(({ metadata }) => base64(metadata) || null) }
}

function extendedJson({ chain, contexts }: NonNullable<ProviderInfo['extended']>): object {
  const contextual = contexts.map(({ contextId, override, providers }) => ({
    Override: override,
    // Go holds these bytes in a string, so here alone they are not base64.
    ContextID: Buffer.from(contextId).toString(),
    Providers: null,
    ...extendedSet(providers)
  }))
  return { ...extendedSet(chain), Contextual: contextual.length > 0 ? contextual : undefined }
}

function providerJson(info: ProviderInfo): ProviderJson {
  return {
    AddrInfo: addrInfo(info),
    LastAdvertisement: link(info.lastAdvertisement),
    LastAdvertisementTime: timestamp(info.lastAdvertisementTime),
    Lag: info.lag || undefined,
    Publisher: info.publisher && addrInfo(info.publisher),
    ExtendedProviders: info.extended && extendedJson(info.extended),
    FrozenAt: link(info.frozenAt?.advertisement),
    FrozenAtTime: timestamp(info.frozenAt?.time),
    Inactive: info.inactive || undefined,
    LastError: info.lastError?.message,
    LastErrorTime: timestamp(info.lastError?.time),
    IndexCount: info.indexCount,
    Gaps: info.gaps,
    Skipped: info.skipped
  }
}

export function providerRoutes({ finder }: { finder: Finder }): Routes {
  return {
    '/providers': {
      async GET(call) {
        requireJson(call)
        return sendLazyList(call, ['[', ',', ']'], await finder.providers(call.scope), (info) => JSON.stringify(providerJson(info)))
      }
    },
    '/providers/{provider}': {
      async GET(call) {
        requireJson(call)
        const info = await finder.provider(peerOf(call), call.scope)
        // As in storetheindex, an inactive provider is in the list and nowhere else.
        if (info === undefined || info.inactive) throw new HttpError(404, 'provider not found')
        call.json(providerJson(info))
      }
    },
    '/stats': {
      GET(call) {
        requireJson(call)
        const count = finder.entryCount()
        call.json({ EntriesEstimate: count, EntriesCount: count })
      }
    }
  }
}
