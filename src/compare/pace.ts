import { setTimeout as sleep } from 'node:timers/promises'

/** Timers are coarse, so a request may be this early. */
const SLACK_MS = 10

/** Gives a function to await before each request to one server, which spreads them to `rate` a second. */
export function pace(rate: number): () => Promise<void> {
  let next = 0
  return async () => {
    const now = performance.now()
    const turn = Math.max(next, now)
    next = turn + 1000 / rate
    if (turn - now > SLACK_MS) await sleep(turn - now)
  }
}
