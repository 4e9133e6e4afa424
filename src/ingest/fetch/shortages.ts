import { codeOf, messageOf } from '../../errors.js'
import { backoff } from '../../util/backoff.js'
import { sleep } from '../../util/clock.js'
import type { Fetcher } from './fetcher.js'
import type { IngestDependencies } from '../dependencies.js'

const WAITS = { retryFirst: 50, retryMax: 2000 }
const LOG_EVERY_MS = 60_000

/**
 * A fetcher that asks again while this node is short of files, ports or memory. The sync never hears of a shortage,
 * so it is no publisher's error, silence or backoff, and makes no stranger lose its place.
 */
export function outlastingShortages({ fetcher, clock, logger }: Pick<IngestDependencies, 'fetcher' | 'clock' | 'logger'>): Fetcher {
  let loggedAt = -Infinity

  async function retrying<T>(signal: AbortSignal, request: () => Promise<T>): Promise<T> {
    for (let failures = 1; ; failures++) {
      try {
        return await request()
      } catch (error) {
        if (codeOf(error) !== 'ERR_SHORTAGE') throw error
        if (clock.now() >= loggedAt + LOG_EVERY_MS) {
          loggedAt = clock.now()
          logger.warn({ code: 'ERR_SHORTAGE', error: messageOf(error) }, 'requests to publishers wait for files, ports or memory')
        }
      }
      await sleep(clock, backoff(WAITS, failures, clock.random()), signal)
    }
  }

  return {
    head: (endpoint, signal) => retrying(signal, () => fetcher.head(endpoint, signal)),
    entries: (endpoint, cid, signal, ...rest) => retrying(signal, () => fetcher.entries(endpoint, cid, signal, ...rest)),
    advertisements(endpoint, batch, signal, deliver) {
      // A further try goes on below what has been delivered.
      let from: string | undefined = batch.from
      let { limit } = batch
      return retrying(signal, async () => {
        if (from === undefined || limit <= 0) return
        await fetcher.advertisements(endpoint, { ...batch, from, limit }, signal, (arrived) => {
          if (arrived.length > 0) from = arrived[arrived.length - 1].verification.previous
          limit -= arrived.length
          deliver(arrived)
        })
      })
    },
    close: () => fetcher.close()
  }
}
