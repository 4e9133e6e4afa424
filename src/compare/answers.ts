/** An indexer's answers in one spelling, so that equal means alike whichever program gave them. */
import { z } from 'zod'
import { answerAddresses } from '../protocol/address/answer-addresses.js'
import { parseMultiaddr, textOf } from '../protocol/address/multiaddr.js'
import { parsePeerId } from '../protocol/peer/peer-id.js'

/** Those that clients can parse, as Go prints them, in order. */
function spelled(addresses: string[]): string[] {
  return [...new Set(answerAddresses(addresses, 'loopback').map((address) => textOf(parseMultiaddr(address).getComponents())))].sort()
}

/** Go leaves out what is empty, or writes null. */
const listOf = <T>(item: z.ZodType<T>): z.ZodType<T[]> =>
  z
    .array(item)
    .nullish()
    .transform((list) => list ?? [])
const text = z
  .string()
  .nullish()
  .transform((value) => value ?? '')

const peer = z.object({ ID: z.string().transform(parsePeerId).pipe(z.string()), Addrs: listOf(z.string()) })
const extendedSet = z.object({ Providers: listOf(peer), Metadatas: listOf(text) })
const contextualSet = extendedSet.extend({ ContextID: text, Override: z.boolean().optional() })

const providerJson = z.object({
  AddrInfo: peer,
  Publisher: peer.nullish(),
  LastAdvertisement: z.object({ '/': z.string().regex(/^\w+$/) }).nullish(),
  ExtendedProviders: extendedSet.extend({ Contextual: listOf(contextualSet) }).nullish(),
  Lag: z.number().optional(),
  Inactive: z.boolean().optional(),
  FrozenAtTime: text,
  LastError: text,
  IndexCount: z.number().optional(),
  Gaps: listOf(z.string())
})

export interface Extended {
  id: string
  /** The whole entry, with its context. */
  text: string
}

export interface Provider {
  id: string
  /** storetheindex lists a blocked provider as any other, and tells only when it is asked for that one. */
  state: 'served' | 'inactive' | 'blocked'
  addresses: string[]
  extended: Extended[]
  head?: string
  publisher?: { id: string; addresses: string[] }
  /** What the indexer itself says keeps it from having everything. */
  trouble: { lag: number; isFrozen: boolean; error: string; gap?: string }
  /** Only ipnid counts them. */
  entries?: number
}

function extendedOf({ Providers, Metadatas, ContextID, Override }: z.infer<typeof contextualSet>): Extended[] {
  // Here a ContextID is text, and Go and Node replace a run of invalid bytes with different numbers of characters.
  const context = ContextID && ` for the context ${JSON.stringify(ContextID.replaceAll(/\ufffd+/g, '\ufffd'))}${Override ? ' alone' : ''}`
  return Providers.map(({ ID, Addrs }, index) => ({
    id: ID,
    text: `${ID} at ${spelled(Addrs).join(' ') || 'no address'}${Metadatas[index] ? ` with the metadata ${Metadatas[index]}` : ''}${context}`
  }))
}

export const providersShape = listOf(
  providerJson.transform(({ AddrInfo, Publisher, ExtendedProviders: sets, ...rest }): Provider => ({
    id: AddrInfo.ID,
    state: rest.Inactive ? 'inactive' : 'served',
    addresses: spelled(AddrInfo.Addrs),
    extended: sets ? [{ ...sets, ContextID: '' }, ...sets.Contextual].flatMap(extendedOf) : [],
    head: rest.LastAdvertisement?.['/'],
    publisher: Publisher ? { id: Publisher.ID, addresses: Publisher.Addrs } : undefined,
    trouble: { lag: rest.Lag ?? 0, isFrozen: rest.FrozenAtTime !== '', error: rest.LastError, gap: rest.Gaps.at(0) },
    entries: rest.IndexCount
  }))
)

/** One record of a lookup's answer. Bytes are in base64. */
export interface Found {
  provider: string
  contextId: string
  metadata: string
  addresses: string[]
}

const result = z
  .object({ ContextID: text, Metadata: text, Provider: peer })
  .transform(({ ContextID, Metadata, Provider: { ID, Addrs } }) => ({
    provider: ID,
    contextId: ContextID,
    metadata: Metadata,
    addresses: spelled(Addrs)
  }))

export const answerShape = z
  .object({ MultihashResults: z.array(z.object({ ProviderResults: listOf(result) })) })
  .transform(({ MultihashResults }): Found[] => MultihashResults.flatMap(({ ProviderResults }) => ProviderResults))
