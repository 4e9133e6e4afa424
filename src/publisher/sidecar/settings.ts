import { isExposed } from '../../config/socket-address.js'
import { messageOf } from '../../errors.js'
import { checkOptions } from '../../options.js'
import { normalPeerId } from '../../protocol/peer/peer-id.js'
import { badArgument, multiaddrsOf, stringsOf } from '../arguments.js'
import type { ChainSettings } from '../settings.js'
import type { RoutingOptions } from '../types.js'
import { findServerOf } from './lookups.js'

function providerIdOf(text: string): string {
  try {
    return normalPeerId(text.trim())
  } catch (cause) {
    throw badArgument(`a provider ID must be what "ipfs id" shows: ${messageOf(cause)}`, cause)
  }
}

/** The two options that `routing` and `kubo` share. */
export function givenProviders(name: string, options: Pick<RoutingOptions, 'providerIds' | 'providerAddresses'>): ChainSettings {
  const { providerIds, providerAddresses } = options
  return {
    ...(providerIds !== undefined && { providerIds: stringsOf(`${name}.providerIds`, providerIds).map(providerIdOf) }),
    ...(providerAddresses && { routingAddresses: multiaddrsOf(`${name}.providerAddresses`, providerAddresses) })
  }
}

/** Checks the options, and gives those that the chain remembers. One that is not given has no key. */
export function givenRouting(options: RoutingOptions): ChainSettings {
  checkOptions('routing', options, ['listen', 'providerIds', 'providerAddresses', 'findUrl', 'expireAfter', 'onEvent'])
  const { listen, findUrl, expireAfter } = options
  if (findUrl !== undefined) findServerOf(findUrl)
  if (stringsOf('routing.listen', listen).length === 0)
    throw badArgument('routing.listen must have a multiaddr, such as /ip4/127.0.0.1/tcp/50617')
  if (expireAfter !== undefined && expireAfter !== 'auto' && !(typeof expireAfter === 'number' && expireAfter >= 1000))
    throw badArgument('the time after which CIDs expire must be at least a second')
  return {
    ...givenProviders('routing', options),
    ...(expireAfter !== undefined && { expireAfter: String(expireAfter) })
  }
}

/** Beyond loopback anyone could be the first to provide. */
export function checkExposure({ listen }: RoutingOptions, { providerIds = [] }: ChainSettings): void {
  const exposed = listen.find(isExposed)
  if (exposed && providerIds.length === 0)
    throw badArgument(`${exposed} is not loopback, so the peers that may provide must be named (--provider-id, or routing.providerIds)`)
}
