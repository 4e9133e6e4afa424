import type { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { base58btc } from 'multiformats/bases/base58'
import type { ExpressAnswer } from '../express-lane.js'

/** V8 compiles a function once it has run some hundred times. Until then a hit takes ten times as long. */
const LOOKUPS = 4000
const LOOKUPS_A_TURN = 8

/** Looks some of the index's own multihashes up, between the requests that come meanwhile. */
export async function warmUp(answer: ExpressAnswer, multihashes: Uint8Array[]): Promise<void> {
  const socket = { remoteAddress: '127.0.0.1' } as Socket
  const requests = multihashes.map((multihash) => `GET /multihash/${base58btc.baseEncode(multihash)} HTTP/1.1\r\nHost: localhost\r\n\r\n`)
  for (let done = 0; done < Math.min(LOOKUPS, requests.length * 10); done++) {
    await answer(requests[done % requests.length], socket)
    if (done % LOOKUPS_A_TURN === 0) await nextTurn()
  }
}
