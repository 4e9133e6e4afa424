import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf, messageOf } from '../errors.js'
import type { Logger } from '../log.js'

/** Runs `step` until it returns true, with a pause after each run. A lasting failure is logged once. Returns the function that stops it. */
export function repeat(what: string, pause: number, logger: Logger, step: (signal: AbortSignal) => Promise<boolean | void>): () => Promise<void> {
  const controller = new AbortController()
  const { signal } = controller
  const running = (async () => {
    for (let failing = false; !signal.aborted; await sleep(pause, undefined, { signal }).catch(() => {})) {
      try {
        if (await step(signal)) return
        failing = false
      } catch (error) {
        if (!failing && !signal.aborted) logger.warn({ code: codeOf(error), error: messageOf(error) }, `${what} failed; it will be retried`)
        failing = true
      }
    }
  })()
  return () => {
    controller.abort()
    return running
  }
}
