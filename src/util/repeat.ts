import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf, messageOf } from '../errors.js'
import type { Logger } from '../log.js'

/** Runs `step` again and again, with a pause after each run. A lasting failure is logged once. Returns the function that stops it. */
export function repeat(what: string, pause: number, logger: Logger, step: (signal: AbortSignal) => Promise<void>): () => Promise<void> {
  const controller = new AbortController()
  const { signal } = controller
  const running = (async () => {
    for (let failing = false; !signal.aborted; await sleep(pause, undefined, { signal }).catch(() => {})) {
      try {
        await step(signal)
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
