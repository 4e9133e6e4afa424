/** `node download.js <find URL> <ipfs:// URL>…` prints a line of JSON for each. It knows no gateway, and no other router. */
import { WebSocket } from 'undici'

// What Helia expects and Node 20 lacks.
globalThis.WebSocket ??= WebSocket
Promise.withResolvers ??= () => {
  const resolvers = {}
  resolvers.promise = new Promise((resolve, reject) => Object.assign(resolvers, { resolve, reject }))
  return resolvers
}

const { withHTTP } = await import('@helia/http')
const { createVerifiedFetchWithHelia } = await import('@helia/verified-fetch')
const { createHeliaLight } = await import('helia')

const [router, ...urls] = process.argv.slice(2)
const helia = withHTTP(createHeliaLight(), { delegatedRouters: [router], recursiveGateways: [], allowLocal: true, allowInsecure: true })
await helia.start()
const verifiedFetch = await createVerifiedFetchWithHelia(helia)
for (const url of urls) {
  const response = await verifiedFetch(url, { signal: AbortSignal.timeout(60_000) })
  console.log(JSON.stringify({ status: response.status, body: Buffer.from(await response.arrayBuffer()).toString('base64') }))
}
await helia.stop()
