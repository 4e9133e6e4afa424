import { isIPv6 } from 'node:net'
import { LRUCache } from 'lru-cache'
import { isLoopback } from '../../config/socket-address.js'
import { usableAddresses } from '../../protocol/addresses.js'
import { isLoopbackMultiaddr, machineAddresses } from '../local-addresses.js'

/** Indexers skip an advertisement with too many addresses. */
const MOST_ADDRESSES = 32
const WILDCARD = /^\/(ip4\/0\.0\.0\.0|ip6\/::)(?=\/)/

/** Asking the system takes longer than the rest of a request. */
const machine = new LRUCache<'hosts', string[]>({
  max: 1,
  ttl: 10_000,
  memoMethod: () => machineAddresses().map(({ address }) => address)
})

/**
 * The addresses to advertise, of those in a record. Older Kubos send their listen addresses as configured, so a wildcard
 * becomes the IP of `sender`, or this machine's IPs when that is loopback. With no sender, as behind a proxy, it is left out.
 */
export function dialableAddresses(given: string[], sender: string | undefined): string[] {
  const expanded = given.slice(0, 8 * MOST_ADDRESSES).flatMap((address) => {
    if (!WILDCARD.test(address)) return address
    const hosts = sender === undefined ? [] : isLoopback(sender) ? machine.memo('hosts') : [sender]
    const family = address.slice(0, 4)
    return hosts.filter((host) => isIPv6(host) === (family === '/ip6')).map((host) => address.replace(WILDCARD, `${family}/${host}`))
  })
  return usableAddresses([...new Set(expanded)])
    .sort((a, b) => Number(isLoopbackMultiaddr(a)) - Number(isLoopbackMultiaddr(b)))
    .slice(0, MOST_ADDRESSES)
}
