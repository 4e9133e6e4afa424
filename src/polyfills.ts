/** What libp2p expects of a runtime and Node 20 lacks. Import this before any libp2p module. */
import { WebSocket } from 'undici'

function withResolvers<T>(): PromiseWithResolvers<T> {
  const resolvers = {} as PromiseWithResolvers<T>
  resolvers.promise = new Promise<T>((resolve, reject) => Object.assign(resolvers, { resolve, reject }))
  return resolvers
}

if (!('withResolvers' in Promise))
  Object.defineProperty(Promise, 'withResolvers', { value: withResolvers, writable: true, configurable: true })
if (!('WebSocket' in globalThis)) Object.assign(globalThis, { WebSocket })
