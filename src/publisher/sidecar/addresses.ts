import { isIPv6 } from 'node:net'
import { LRUCache } from 'lru-cache'
import { IpnidError } from '../../errors.js'
import { usableAddresses } from '../../protocol/address/addresses.js'
import { addressScope, type Scope } from '../../scope.js'
import { byScope, machineAddresses, multiaddrScope } from '../announce/local-addresses.js'

/** Some indexers skip an advertisement with too many addresses. */
const MOST_ADDRESSES = 32
/** How many of a record's addresses are read. A host of many containers gives hundreds. */
const MOST_GIVEN = 2048
const WILDCARD = /^\/(ip4\/0\.0\.0\.0|ip6\/::)(?=\/)/

/** Asking the system takes longer than the rest of a request. */
const machine = new LRUCache<'hosts', string[]>({
  max: 1,
  ttl: 10_000,
  memoMethod: () => machineAddresses().map(({ address }) => address)
})

export function noAddress(provider: string, scope: Scope): IpnidError {
  const remedy = "set Kubo's Addresses.Announce, or give the publisher --provider-address"
  const from = scope === 'loopback' ? '' : ` from a ${scope} one, as an indexer's is`
  return new IpnidError('ERR_NO_ADDRESS', `${provider} gave no address that can be dialed${from}: ${remedy}`)
}

/**
 * The addresses to advertise, of those in a record, the widest first. Older Kubos send their listen addresses as configured, so a wildcard
 * becomes the IP of `sender`, or this machine's IPs when that is loopback. With no sender, as behind a proxy, it is left out.
 */
export function dialableAddresses(given: string[], sender: string | undefined): string[] {
  const expanded = given.slice(0, MOST_GIVEN).flatMap((address) => {
    if (!WILDCARD.test(address)) return address
    const hosts = sender === undefined ? [] : addressScope(sender) === 'loopback' ? machine.memo('hosts') : [sender]
    const family = address.slice(0, 4)
    return hosts.filter((host) => isIPv6(host) === (family === '/ip6')).map((host) => address.replace(WILDCARD, `${family}/${host}`))
  })
  return usableAddresses([...new Set(expanded)])
    .sort((a, b) => byScope(multiaddrScope(a), multiaddrScope(b)))
    .slice(0, MOST_ADDRESSES)
}
