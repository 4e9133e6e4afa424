import type { Scope } from '../../scope.js'

/**
 * The shell commands that make Kubo provide to, and look up through, `endpoint` and one DHT: the public one if an indexer
 * is public, or else the LAN's. `Routing.Type custom` turns off all other routers. With the sweep on, Kubo provides to the DHT alone.
 */
export function kuboConfig(endpoint: string, scope: Scope): string[] {
  const both = ['ipnid', 'dht'].map((RouterName) => ({ RouterName, IgnoreErrors: true, Timeout: '0s' }))
  const routers = {
    ipnid: { Type: 'http', Parameters: { Endpoint: endpoint } },
    dht: { Type: 'dht', Parameters: { Mode: 'auto', PublicIPNetwork: scope === 'public' } },
    both: { Type: 'parallel', Parameters: { Routers: both } }
  }
  const methods = { provide: 'both', 'find-providers': 'both', 'find-peers': 'both', 'get-ipns': 'dht', 'put-ipns': 'dht' }
  const named = Object.fromEntries(Object.entries(methods).map(([method, RouterName]) => [method, { RouterName }]))
  return [
    `ipfs config --json Routing.Routers '${JSON.stringify(routers)}'`,
    `ipfs config --json Routing.Methods '${JSON.stringify(named)}'`,
    'ipfs config Routing.Type custom',
    'ipfs config --json Provide.DHT.SweepEnabled false'
  ]
}
