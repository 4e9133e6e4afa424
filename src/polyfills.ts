/** What libp2p expects of a runtime and Node 20 lacks. Import this before any libp2p module. */
import { createRequire } from 'node:module'

function withResolvers<T>(): PromiseWithResolvers<T> {
  const resolvers = {} as PromiseWithResolvers<T>
  resolvers.promise = new Promise<T>((resolve, reject) => Object.assign(resolvers, { resolve, reject }))
  return resolvers
}

if (!('withResolvers' in Promise))
  Object.defineProperty(Promise, 'withResolvers', { value: withResolvers, writable: true, configurable: true })
if (!('WebSocket' in globalThis)) {
  const keep = (value: unknown): void => void Object.defineProperty(globalThis, 'WebSocket', { value, writable: true, enumerable: true })
  // Loaded at the first use: undici takes a tenth of a second, which a lookup after a start should not wait for.
  const load = (): unknown => (createRequire(import.meta.url)('undici') as { WebSocket: unknown }).WebSocket
  Object.defineProperty(globalThis, 'WebSocket', { get: load, set: keep, configurable: true })
}
