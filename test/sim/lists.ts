/** The ways in which a source may answer for a chain's list. Each gives `(from, sleep) => page`. */
import { FetchError } from '../../src/transport/transport.js'

function page(ads, from, length = 1000) {
  const cids = []
  for (let ad = ads.get(from); ad && cids.length < length; ad = ads.get(ad.previous)) cids.push(ad.cid)
  return cids
}

export const LISTERS = {
  none: () => undefined,
  honest: (publisher) => (from) => page(publisher.ads, from),
  'short pages': (publisher, random) => (from) => page(publisher.ads, from, random.int(0, 20)),
  /** It has not heard of the newest third. */
  stale: (publisher) => (from) => page(new Map([...publisher.ads].slice(0, (publisher.ads.size * 2) / 3)), from),
  /** Right for a while, so that the window opens wide, and then made up. */
  luring: (publisher) => (from) => [...page(publisher.ads, from, 60), ...Array.from({ length: 900 }, (_, index) => `${from} ${index}`)],
  /** Genuine advertisements in any order, with those of abandoned branches. */
  shuffled: (publisher, random) => (from) => {
    const cids = [...publisher.ads.keys()]
    return [from, ...Array.from({ length: 100 }, () => random.pick(cids))]
  },
  'hides removals': (publisher) => (from) => page(publisher.ads, from).filter((cid) => cid === from || !publisher.ads.get(cid).isRm),
  circular: (publisher) => (from) => Array.from({ length: 100 }, () => page(publisher.ads, from, 10)).flat(),
  hanging: () => (_from, sleep) => sleep(2 ** 31),
  failing: () => () => Promise.reject(new FetchError('ERR_HTTP_STATUS', 'HTTP 500 for the list'))
}
