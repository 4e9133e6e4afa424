/** The `Fetcher` and the `ChainLists` of a simulation. */
import { FetchError } from '../../src/transport/transport.js'
import { sleep } from '../../src/util/clock.js'
import { ADDRESS } from './publisher.js'

/** `traffic` counts the requests that are open. */
export function simulatedFetcher(publishers, clock, traffic) {
  async function ask({ publisher: id, address }, signal, serve) {
    const publisher = publishers.get(id)
    traffic.most = Math.max(traffic.most, ++traffic.open)
    try {
      await sleep(clock, publisher.latency() / 2, signal)
      if (address !== ADDRESS) throw new FetchError('ERR_CONNECTION', `${address} refuses`)
      const answer = serve(publisher)
      await sleep(clock, publisher.latency() / 2, signal)
      return answer
    } finally {
      traffic.open--
    }
  }

  return {
    head: (endpoint, signal) => ask(endpoint, signal, (publisher) => publisher.serveHead()),
    entries: (endpoint, cid, signal) => ask(endpoint, signal, (publisher) => publisher.serveChunk(cid)),
    async advertisements(endpoint, { from, limit, stopAt }, signal, deliver) {
      for (let cid = from, count = 0; cid && count < limit && (count === 0 || !stopAt.includes(cid)); count++) {
        const ad = await ask(endpoint, signal, (publisher) => publisher.serveAdvertisement(cid))
        deliver([ad])
        cid = ad.verification.previous
      }
    },
    async close() {}
  }
}

/** A publisher's `listers` say what it and the followed indexer answer. See lists.ts. */
export function simulatedLists(publishers, clock) {
  async function ask(source, id, from, signal) {
    const publisher = publishers.get(id)
    publisher.listRequests.push(source)
    await sleep(clock, publisher.latency(), signal)
    return publisher.listers[source]?.(from, (ms) => sleep(clock, ms, signal))
  }
  return {
    ofIndexer: (_url, id, from, signal) => ask('indexer', id, from, signal),
    ofPublisher: (endpoint, from, signal) => ask('publisher', endpoint.publisher, from, signal)
  }
}
