/** What the old indexer's `/providers` says of each provider. Advertisements without entries have set much of it, and no mirror of storetheindex has those. */
import { z } from 'zod'
import type { ProviderWord } from '../../catalog/chain/imports.js'
import type { ExtendedSet } from '../../catalog/records/records.js'
import { addrInfo } from '../../ingest/follow/import-publishers.js'
import { usableAddresses } from '../../protocol/address/addresses.js'
import type { Unserved } from '../types.js'
import type { Found } from './private-lookup.js'

const setShape = z.object({ Providers: z.array(addrInfo).nullish(), Metadatas: z.array(z.string().nullable()).nullish() })
const contextualShape = setShape.extend({ Override: z.boolean().nullish(), ContextID: z.string() })

export const providersShape = z.array(
  z.object({
    AddrInfo: addrInfo,
    Publisher: addrInfo.nullish(),
    LastAdvertisement: z.object({ '/': z.string() }).nullish(),
    Inactive: z.boolean().nullish(),
    ExtendedProviders: setShape.extend({ Contextual: z.array(contextualShape).nullish() }).nullish()
  })
)

export interface OldProvider extends ProviderWord {
  publisher?: string
  unserved?: Unserved
  /** A lookup has missed the content of its newest advertisement, so lookups do not reach all of its index. */
  isMissed?: boolean
  /** The sets of contexts whose IDs the list has garbled, by `garbled`. */
  garbledContexts: Map<string, ExtendedSet[]>
}

/** The list gives a ContextID as text, with U+FFFD for bytes that are no UTF-8. Go and Node differ in how many of those they write. */
const garbled = (text: string): string => text.replaceAll(/\uFFFD+/g, '\uFFFD')

function setOf({ Providers, Metadatas }: z.infer<typeof setShape>, override = false): ExtendedSet {
  const providers = (Providers ?? []).map(({ ID, Addrs }, index) => ({
    id: ID,
    addresses: usableAddresses(Addrs ?? []),
    metadata: Buffer.from(Metadatas?.[index] ?? '', 'base64').toString('base64')
  }))
  return { override, providers }
}

export function oldProviderOf(listed: z.infer<typeof providersShape>[number]): OldProvider {
  const provider: OldProvider = {
    publisher: listed.Publisher?.ID,
    unserved: listed.Inactive ? 'inactive' : undefined,
    head: listed.LastAdvertisement?.['/'],
    addresses: usableAddresses(listed.AddrInfo.Addrs ?? []),
    extended: setOf(listed.ExtendedProviders ?? {}),
    contexts: new Map(),
    garbledContexts: new Map()
  }
  for (const contextual of listed.ExtendedProviders?.Contextual ?? []) {
    const [name, set] = [garbled(contextual.ContextID), setOf(contextual, contextual.Override ?? false)]
    if (name.includes('\uFFFD')) provider.garbledContexts.set(name, [...(provider.garbledContexts.get(name) ?? []), set])
    else if (name !== '') provider.contexts.set(Buffer.from(name).toString('base64'), set)
  }
  return provider
}

/** The sets that may be a context's, if the list has garbled its ID and no lookup has settled that yet. */
export function candidateSets({ contexts, garbledContexts }: OldProvider, contextId: string): ExtendedSet[] {
  if (garbledContexts.size === 0 || contexts.has(contextId)) return []
  return garbledContexts.get(garbled(Buffer.from(contextId, 'base64').toString())) ?? []
}

/** Gives a context the candidate whose members a lookup in that context has found. */
export function settleContext(provider: OldProvider, contextId: string, found: Found[]): void {
  const isFound = ({ id, addresses }: ExtendedSet['providers'][number]): boolean =>
    addresses.length === 0 || found.some((each) => each.provider === id)
  const matches = candidateSets(provider, contextId).filter(({ providers }) => providers.every(isFound))
  const largest = matches.sort((a, b) => b.providers.length - a.providers.length).at(0)
  if (largest) provider.contexts.set(contextId, largest)
}
