/**
 * Which addresses go into an answer: those that the client can reach, and that every client can parse.
 * Go's clients drop a whole answer for one address that they cannot parse.
 */
import { BlockList, isIP } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { LRUCache } from 'lru-cache'
import { hostScope, reaches, type Scope } from '../../scope.js'
import { usableAddresses } from './addresses.js'
import { httpPath } from './multiaddr-values.js'
import { type Component, parseMultiaddr, textOf } from './multiaddr.js'

/** Whom an answer is for. `routable` is the public without the reserved ranges either, as `find.publicAddressesOnly` asks. */
export type Audience = Scope | 'routable'

export function audienceOf(scope: Scope, publicAddressesOnly: boolean): Audience {
  return publicAddressesOnly ? 'routable' : scope
}

function ranges(family: 'ipv4' | 'ipv6', networks: string[]): (ip: string) => boolean {
  const list = new BlockList()
  for (const [network, bits] of networks.map((range) => range.split('/'))) list.addSubnet(network, Number(bits), family)
  return (ip) => list.check(ip, family)
}

// The ranges are go-multiaddr's, by which storetheindex's FilterIPs goes.
const isPrivate4 = ranges('ipv4', ['10.0.0.0/8', '100.64.0.0/10', '127.0.0.0/8', '169.254.0.0/16', '172.16.0.0/12', '192.168.0.0/16'])
const isReserved4 = ranges('ipv4', ['0.0.0.0/8', '192.0.0.0/26', '192.88.99.0/24', '198.18.0.0/15', '224.0.0.0/3'])
const isExample4 = ranges('ipv4', ['192.0.2.0/24', '198.51.100.0/24', '203.0.113.0/24'])
const isGlobal6 = ranges('ipv6', ['2000::/3', '64:ff9b::/96', '64:ff9b:1::/48'])
const isExample6 = ranges('ipv6', ['2001:db8::/32'])

function isRoutableIp(ip: string): boolean {
  return isIP(ip) === 4 ? !isPrivate4(ip) && !isReserved4(ip) && !isExample4(ip) : isGlobal6(ip) && !isExample6(ip)
}

/** The widest audience that gets an address. Names are not resolved. */
function widestAudience(components: Component[]): Audience {
  const { name, value = '' } = components.find((each) => each.name !== 'ip6zone') ?? components[0]
  if (name === 'unix') return 'loopback'
  if (name !== 'ip4' && name !== 'ip6' && !name.startsWith('dns'))
    return name === 'ipcidr' || components[0].name === 'ip6zone' ? 'private' : 'routable'
  const scope = hostScope(value)
  // A link-local address, which the node never dials, may still serve a client on the same link.
  return scope === 'never' ? 'private' : scope === 'public' && (!isIP(value) || isRoutableIp(value)) ? 'routable' : scope
}

function gets(audience: Audience, widest: Audience): boolean {
  return widest === 'routable' || (audience !== 'routable' && reaches(audience, widest))
}

/** Only go-libipni knows `httpath`. A `+` in it is itself, and in `http-path` a space. */
function withoutHttpath(component: Component): Component {
  if (component.name !== 'httpath') return component
  return { name: 'http-path', value: httpPath.print(httpPath.parse(component.value?.replaceAll('+', '%2B') ?? '')) }
}

function parsesInJavaScript(text: string): boolean {
  try {
    multiaddr(text)
    return true
  } catch {
    return false
  }
}

/** `false` for an address that some client could not parse however it is spelled. */
const spellings = new LRUCache<string, { text: string; widest: Audience } | false>({
  max: 16_384,
  memoMethod(written) {
    try {
      const components = parseMultiaddr(written).getComponents().map(withoutHttpath)
      const choices = written.includes('/httpath/') ? [textOf(components)] : [written, textOf(components)]
      const text = usableAddresses(choices).find(parsesInJavaScript)
      return text !== undefined && { text, widest: widestAudience(components) }
    } catch {
      return false
    }
  }
})

type List = readonly string[]

const results: Record<Audience, WeakMap<List, List>> = {
  routable: new WeakMap(),
  public: new WeakMap(),
  private: new WeakMap(),
  loopback: new WeakMap()
}

/**
 * The audience's addresses that both go-multiaddr and @multiformats/multiaddr parse: as written if they can be, and otherwise as Go prints them.
 * The list must never be changed. The same list gives the same result, so callers may cache by identity.
 */
export function answerAddresses(addresses: List, audience: Audience): List {
  const known = results[audience]
  let result = known.get(addresses)
  if (result === undefined) {
    const kept = addresses.flatMap((address) => {
      const spelling = spellings.memo(address)
      return spelling && gets(audience, spelling.widest) ? [spelling.text] : []
    })
    result = kept.length === addresses.length && kept.every((text, index) => text === addresses[index]) ? addresses : kept
    known.set(addresses, result)
  }
  return result
}

/** Whether a list from `answerAddresses` holds an address that the public does not get. No shared cache may keep such an answer. */
export function isNarrow(shown: List): boolean {
  return answerAddresses(shown, 'public').length < shown.length
}
