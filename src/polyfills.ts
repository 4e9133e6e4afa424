/** What libp2p expects of a runtime and Node 20 lacks. Import this before any libp2p module. */
import { createRequire } from 'node:module'

function withResolvers<T>(): PromiseWithResolvers<T> {
  let resolve!: PromiseWithResolvers<T>['resolve']
  let reject!: PromiseWithResolvers<T>['reject']
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue
    reject = onError
  })
  return { promise, resolve, reject }
}

if (!('withResolvers' in Promise))
  Object.defineProperty(Promise, 'withResolvers', { value: withResolvers, writable: true, configurable: true })
if (!('WebSocket' in globalThis)) {
  const keep = (value: unknown): void => void Object.defineProperty(globalThis, 'WebSocket', { value, writable: true, enumerable: true })
  // Loaded at the first use: undici takes a tenth of a second, which a lookup after a start should not wait for.
  const load = (): unknown => (createRequire(import.meta.url)('undici') as { WebSocket: unknown }).WebSocket
  Object.defineProperty(globalThis, 'WebSocket', { get: load, set: keep, configurable: true })
}
