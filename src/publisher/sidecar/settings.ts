import { isExposed } from '../../config/socket-address.js'
import { messageOf } from '../../errors.js'
import { checkOptions } from '../../options.js'
import { normalPeerId } from '../../protocol/peer/peer-id.js'
import { badArgument, stringsOf } from '../arguments.js'
import type { RoutingOptions } from '../types.js'
import { findServerOf } from './lookups.js'

/** Two of Kubo's default reprovide intervals, so one missed round loses nothing. */
const EXPIRE_AFTER_MS = 2 * 22 * 3_600_000

export interface Settings {
  listen: string[]
  providerIds: Set<string>
  findServer?: URL
  expireAfter: number
  onEvent: RoutingOptions['onEvent']
}

function providerIdOf(text: string): string {
  try {
    return normalPeerId(text.trim())
  } catch (cause) {
    throw badArgument(`a provider ID must be what "ipfs id" shows: ${messageOf(cause)}`, cause)
  }
}

/** Checks the options before anything is opened. */
export function sidecarSettings(options: RoutingOptions): Settings {
  checkOptions('routing', options, ['listen', 'providerIds', 'providerAddresses', 'findUrl', 'expireAfter', 'onEvent'])
  const { findUrl, expireAfter = EXPIRE_AFTER_MS, onEvent } = options
  const listen = stringsOf('routing.listen', options.listen)
  if (listen.length === 0) throw badArgument('routing.listen must have a multiaddr, such as /ip4/127.0.0.1/tcp/50617')
  const providerIds = new Set(stringsOf('routing.providerIds', options.providerIds).map(providerIdOf))
  const exposed = listen.find(isExposed)
  if (exposed && providerIds.size === 0)
    throw badArgument(`${exposed} is not loopback, so the peers that may provide must be named (--provider-id, or routing.providerIds)`)
  if (typeof expireAfter !== 'number' || !(expireAfter >= 1000))
    throw badArgument('the time after which CIDs expire must be at least a second')
  return {
    listen,
    providerIds,
    findServer: findUrl === undefined ? undefined : findServerOf(findUrl),
    expireAfter,
    onEvent
  }
}
