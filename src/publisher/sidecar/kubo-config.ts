/**
 * The shell commands that make Kubo provide to the sidecar. Only `Routing.Type custom` provides over HTTP, and it turns off
 * every router that it does not list. So the lines spell out those that Kubo has, and add the sidecar.
 */
import type { Scope } from '../../scope.js'

interface Router {
  Type: string
  Parameters: { Endpoint?: string; Routers?: { RouterName: string }[]; [name: string]: unknown }
}

/** The parts of Kubo's configuration that choose its routers. */
export interface KuboRouting {
  Routing?: {
    Type?: string | null
    AcceleratedDHTClient?: boolean | null
    DelegatedRouters?: string[] | null
    Routers?: Record<string, Router> | null
    Methods?: Record<string, { RouterName: string }> | null
  }
  Ipns?: { DelegatedPublishers?: string[] | null }
  AutoConf?: { Enabled?: boolean | null; URL?: string | null }
}

/** Kubo's routers, and by method the names of those that it asks. */
interface Routes {
  routers: Record<string, Router>
  methods: Record<string, string[]>
}

const METHODS = ['provide', 'find-providers', 'find-peers', 'get-ipns', 'put-ipns']
const SIDECAR_METHODS = METHODS.slice(0, 3)
/** What Kubo asks of an HTTP router whose URL ends so. One without such an end gets all three. */
const READS: Record<string, string> = { providers: 'find-providers', peers: 'find-peers', ipns: 'get-ipns' }
/** What `auto` stands for in `DelegatedRouters`, beside a DHT. */
const DEFAULT_ROUTER = 'https://cid.contact/routing/v1/providers'
const DHT_MODES: Record<string, string | undefined> = {
  auto: 'auto',
  autoclient: 'client',
  dht: 'auto',
  dhtclient: 'client',
  dhtserver: 'server'
}

/** The routers of a `Routing.Type` other than `custom`. `dhts` says of each DHT whether it is the public one. */
function implicitRoutes({ Routing = {}, Ipns, AutoConf }: KuboRouting, dhts: boolean[]): Routes {
  const routes: Routes = { routers: {}, methods: Object.fromEntries(METHODS.map((method) => [method, []])) }
  const add = (name: string, router: Router, methods: string[]): void => {
    routes.routers[name] = router
    for (const method of methods) if (!routes.methods[method].includes(name)) routes.methods[method].push(name)
  }
  const type = Routing.Type?.replace('default', 'auto') ?? 'auto'
  const Mode = DHT_MODES[type]
  for (const PublicIPNetwork of Mode ? dhts : []) {
    const accelerated = PublicIPNetwork && Routing.AcceleratedDHTClient && { AcceleratedDHTClient: true }
    add(PublicIPNetwork ? 'dht' : 'lan-dht', { Type: 'dht', Parameters: { Mode, PublicIPNetwork, ...accelerated } }, METHODS)
  }
  if (!/^(auto|delegated)/.test(type)) return routes

  const endpoints: string[] = []
  const addHttp = (url: string, methodsOf: (kind: string | undefined) => string[]): void => {
    const [, Endpoint, kind] = /^(.*?)(?:\/routing\/v1\/(providers|peers|ipns))?\/*$/.exec(url)!
    if (!endpoints.includes(Endpoint)) endpoints.push(Endpoint)
    add(`http-${endpoints.indexOf(Endpoint) + 1}`, { Type: 'http', Parameters: { Endpoint } }, methodsOf(kind))
  }
  const automatic = AutoConf?.Enabled === false || (AutoConf?.URL && !AutoConf.URL.includes('ipfs-mainnet.org')) ? [] : [DEFAULT_ROUTER]
  for (const url of (Routing.DelegatedRouters ?? ['auto']).flatMap((each) => (each === 'auto' ? automatic : each)))
    addHttp(url, (kind) => (kind ? [READS[kind]] : Object.values(READS)))
  for (const url of Ipns?.DelegatedPublishers ?? []) if (url !== 'auto') addHttp(url, () => ['put-ipns'])
  return routes
}

function routesOf(current: KuboRouting | undefined, scope: Scope): Routes {
  // An unknown Kubo may be kept off the public DHT on purpose.
  if (!current) return implicitRoutes({}, [scope === 'public'])
  const { Type, Routers, Methods } = current.Routing ?? {}
  if (Type !== 'custom') return implicitRoutes(current, [true, false])
  const methods = Object.fromEntries(METHODS.map((method) => [method, Methods?.[method] ? [Methods[method].RouterName] : []]))
  return { routers: { ...Routers }, methods }
}

/** For a shell's single quotes. */
const jsonOf = (value: unknown): string => `'${JSON.stringify(value).replaceAll("'", '\\u0027')}'`

/**
 * `current` is Kubo's configuration, where that could be read. Otherwise the lines name its default HTTP router and one DHT:
 * the public one if an indexer is public, or else the LAN's.
 */
export function kuboConfig(endpoint: string, scope: Scope, current?: KuboRouting): string[] {
  const { routers, methods } = routesOf(current, scope)
  routers.ipnid = { Type: 'http', Parameters: { Endpoint: endpoint } }
  const leadsHere = (name: string, depth = 0): boolean => {
    const { Endpoint, Routers } = routers[name]?.Parameters ?? {}
    return (
      Endpoint?.replace(/\/+$/, '') === endpoint || (depth < 8 && !!Routers?.some(({ RouterName }) => leadsHere(RouterName, depth + 1)))
    )
  }
  const named: Record<string, { RouterName: string }> = {}
  for (const [method, others] of Object.entries(methods)) {
    // Kubo wants a router for every method.
    const needsSidecar = others.length === 0 || (SIDECAR_METHODS.includes(method) && !others.some((name) => leadsHere(name)))
    const names = needsSidecar ? ['ipnid', ...others] : others
    named[method] = { RouterName: names.length === 1 ? names[0] : `ipnid-${method}` }
    if (names.length === 1) continue
    const Routers = names.map((RouterName) => ({
      RouterName,
      IgnoreErrors: true,
      // As Kubo limits its own HTTP routers.
      Timeout: RouterName.startsWith('http-') ? '15s' : '0s'
    }))
    routers[named[method].RouterName] = { Type: 'parallel', Parameters: { Routers } }
  }
  return [
    `ipfs config --json Routing.Routers ${jsonOf(routers)}`,
    `ipfs config --json Routing.Methods ${jsonOf(named)}`,
    'ipfs config Routing.Type custom',
    // Kubo does not start with this beside custom routers.
    ...(current?.Routing?.AcceleratedDHTClient ? ['ipfs config --json Routing.AcceleratedDHTClient false'] : []),
    // With the sweep on, Kubo provides to the DHT alone.
    'ipfs config --json Provide.DHT.SweepEnabled false'
  ]
}
