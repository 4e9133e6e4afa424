import { type Store, StoreError } from './store.js'

const CHECK_MS = 100

/** For a caller that cannot wait out a fault as a write does: it rejects while there is one. Work that has begun goes on. */
export async function unlessFaulty<T>(store: Store, work: () => Promise<T>): Promise<T> {
  const check = (): void => {
    const fault = store.fault()
    if (fault) throw new StoreError('ERR_STORE_UNAVAILABLE', fault)
  }
  check()
  const faulted = Promise.withResolvers<never>()
  const timer = setInterval(() => void Promise.resolve().then(check).catch(faulted.reject), CHECK_MS)
  try {
    return await Promise.race([work(), faulted.promise])
  } finally {
    clearInterval(timer)
  }
}
