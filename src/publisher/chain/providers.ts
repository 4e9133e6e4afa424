/** The advertisements that say who serves the content, and where. */
import { hash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import type { PrivateKey } from '@libp2p/interface'
import { signerOf } from '../../protocol/peer/keys.js'
import { badArgument, metadataBytes, multiaddrsOf, privateKeyOf } from '../arguments.js'
import type { Chain } from './chain.js'
import { putJson, readJson, type Database } from './database.js'
import { extendedKey, partId, partsOf } from './context-store.js'
import type { Change, ExtendedProvider } from '../types.js'
import type { OpenChain } from '../open-chain.js'

/** The addresses last given to `setAddresses`. */
export function chosenAddresses(db: Database): string[] {
  return readJson<string[]>(db, 'addresses') ?? []
}

/** Advertises `addresses`, unless the chain has them already or there are none. `chosen` is stored for `chosenAddresses`. */
export function advertiseAddresses(chain: Chain, addresses: string[], chosen: string[]): Promise<Change | undefined> {
  return chain.update(async (update) => {
    putJson(update.batch, 'addresses', chosen)
    const changed = addresses.length > 0 && !isDeepStrictEqual(addresses, chain.addresses)
    const { head } = chain
    if (head && chain.advertisesOwner) return { advertisement: changed ? await update.append({ addresses }) : head.toString(), changed }
    if (changed) update.noteAddresses(addresses)
    return undefined
  })
}

export function advertiseExtendedProviders(
  { db, chain, contextStore }: OpenChain,
  extended: ExtendedProvider[],
  contextId: Buffer,
  override: boolean
): Promise<Change> {
  if (!Array.isArray(extended)) throw badArgument('the extended providers must be a list')
  if (override && contextId.length === 0) throw badArgument('override needs a context ID')
  const keys = new Map<string, PrivateKey>()
  const providers = extended.map((provider) => {
    const key = provider.privateKey && privateKeyOf(provider.privateKey)
    const id = key ? signerOf(key).peer : chain.id
    if (key) keys.set(id, key)
    const addresses = multiaddrsOf('addresses', provider.addresses)
    if (addresses.length === 0) throw badArgument(`the extended provider ${id} has no address`)
    return { id, addresses, metadata: provider.metadata === undefined ? Buffer.alloc(0) : metadataBytes(provider.metadata) }
  })
  const digest = hash('sha256', JSON.stringify([providers, override]))
  const key = extendedKey(contextId)

  return chain.update(async (update) => {
    const context = contextId.length > 0 ? contextStore.existing(contextId) : undefined
    if (context?.provider) throw badArgument(`only ${context.provider} can sign the extended providers of its context`)
    const metadata = Buffer.from(context?.metadata ?? '', 'hex')
    const before = readJson<{ digest: string; advertisement: string }>(db, key)
    if (before?.digest === digest) return { advertisement: before.advertisement, changed: false }
    // Indexers take a list only when the provider is in it.
    if (providers.length > 0 && !providers.some(({ id }) => id === chain.id)) {
      providers.unshift({ id: chain.id, addresses: chain.addresses, metadata: Buffer.alloc(0) })
    }
    for (const part of context ? partsOf(context) : [])
      await update.append({ contextId: partId(part), metadata, extended: { override, providers } }, keys)
    const advertisement = await update.append({ contextId, metadata, extended: { override, providers } }, keys)
    putJson(update.batch, key, { digest, advertisement })
    return { advertisement, changed: true }
  })
}
