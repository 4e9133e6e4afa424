import { note } from './output.js'

/** A terminal's Ctrl-C reaches a command twice when npm, which got it too, passes it on. Signals this close count as one. */
const ECHO_MS = 1000

/** Resolves at the first SIGINT or SIGTERM after this call. A later one ends the process at once. */
export function stopRequested(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    let first: number | undefined
    const onSignal = (signal: NodeJS.Signals): void => {
      first ??= Date.now()
      resolve(signal)
      if (Date.now() - first < ECHO_MS) return
      note('ipnid: stopped without waiting')
      process.exit(1)
    }
    process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
  })
}
