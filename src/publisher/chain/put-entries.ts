/** `Publisher.put`: writes a caller's multihashes as entry chunks, and then publishes them. */
import { unlessAborted } from '../../util/unless-aborted.js'
import { IpnidError } from '../../errors.js'
import { checkOptions } from '../../options.js'
import { splitPeer } from '../../protocol/address/addresses.js'
import { parsePeerId } from '../../protocol/peer/peer-id.js'
import { addressesFor } from '../announce/local-addresses.js'
import { badArgument, contextIdBytes, metadataBytes, multiaddrsOf, multihashBytes } from '../arguments.js'
import { withPendingSets } from './block-sets.js'
import { EntriesWriter } from './entries-writer.js'
import type { Addition } from './context-store.js'
import { advertiseAddresses } from './providers.js'
import type { Change, Provider, PutOptions } from '../types.js'
import type { OpenChain } from '../open-chain.js'

/** A libp2p node lists its loopback and LAN addresses too, which a farther indexer is not given. */
function providerOf(provider: Provider, { scope }: OpenChain): Required<Addition>['provider'] {
  checkOptions('provider', provider, ['id', 'addresses'])
  const id = parsePeerId(String(provider.id))
  if (!id) throw badArgument(`the provider's id must be a peer ID, not ${JSON.stringify(String(provider.id))}`)
  if (!Array.isArray(provider.addresses) || provider.addresses.length === 0)
    throw badArgument(`the provider ${id} needs a list of addresses`)
  const given = multiaddrsOf('addresses', provider.addresses.map(String)).map((text) => {
    const { address, peer = id } = splitPeer(text)
    if (!address || peer !== id) throw badArgument(`${text} is not an address of the provider ${id}`)
    return address
  })
  const addresses = addressesFor(scope, [...new Set(given)])
  if (addresses.length > 0) return { id, addresses }
  throw new IpnidError('ERR_NO_ADDRESS', `an indexer is at a ${scope} address, and its clients cannot reach ${given.join(' or ')}`)
}

export function putEntries(stores: OpenChain, options: PutOptions, signal: AbortSignal): Promise<Change> {
  checkOptions('put', options, ['contextId', 'metadata', 'multihashes', 'provider', 'signal'])
  const { multihashes } = options
  const context = { contextId: contextIdBytes(options.contextId), metadata: metadataBytes(options.metadata) }
  const provider = options.provider === undefined ? undefined : providerOf(options.provider, stores)
  return withPendingSets(async (begin) => {
    const chunks = begin(stores.chain.chunks)
    const writer = new EntriesWriter(chunks)
    let count = 0
    const consume = async (): Promise<void> => {
      for await (const entry of multihashes ?? []) {
        signal.throwIfAborted()
        await writer.add(multihashBytes(entry, count++))
      }
    }
    // The caller's iterable may never yield again, and a stop must not wait for it.
    await unlessAborted(consume(), signal)
    signal.throwIfAborted()
    if (count === 0) throw badArgument('there are no multihashes to put')
    const addition = { ...context, lists: await writer.finish(), chunks }
    if (provider?.id !== stores.chain.id) return stores.contextStore.put({ ...addition, provider })
    // A peer has one list of addresses, for all its contexts.
    await advertiseAddresses(stores.chain, provider.addresses, provider.addresses)
    return stores.contextStore.put(addition)
  })
}
