/** The shell commands that make Kubo provide to, and look up through, `endpoint` as well as the DHT. */
export function kuboConfig(endpoint: string): string[] {
  const dht = (isPublic: boolean): object => ({ Type: 'dht', Parameters: { Mode: 'auto', PublicIPNetwork: isPublic } })
  const both = ['ipnid', 'dht'].map((RouterName) => ({ RouterName, IgnoreErrors: true, Timeout: '0s' }))
  const routers = {
    ipnid: { Type: 'http', Parameters: { Endpoint: endpoint } },
    dht: dht(true),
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
