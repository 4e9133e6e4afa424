/** Rejects with the signal's reason when that aborts. The call itself goes on. */
export function unlessAborted<T>(call: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason)
    if (signal.aborted) abort()
    signal.addEventListener('abort', abort)
    void call.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort))
  })
}
