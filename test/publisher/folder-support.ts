import { CID } from 'multiformats/cid'
import { Secrets } from '../../src/publisher/content/secrets.js'
import { blockOf, folderOf, readChain } from './support.js'

export const hex = (bytes) => Buffer.from(bytes).toString('hex')
export const cidOfText = async (text) => (await blockOf(Buffer.from(text))).cid
export const isFound = async (node, cid) => (await node.find(CID.parse(String(cid)).multihash.bytes)).length > 0

/** Long, so that some thousand make a sharded folder. */
export const nameOf = (n) => String(n).padEnd(200, '-')
export const manyFiles = (count) => folderOf(Object.fromEntries(Array.from({ length: count }, (_, n) => [nameOf(n), `file ${n}`])))

/** The multihashes, in hex, that an indexer has after these advertisements. */
export function liveIn(ads) {
  const contexts = new Map()
  for (const { contextId, isRm, multihashes } of ads)
    contexts.set(hex(contextId), isRm ? [] : [...(contexts.get(hex(contextId)) ?? []), ...multihashes.map(hex)])
  return new Set([...contexts.values()].flat())
}

/** What `change` costs: the files that are read and those that are looked at, and the advertisements and their entries. */
export async function costOf(t, publisher, change) {
  const { length } = await readChain(publisher.url)
  const screening = t.mock.method(Secrets.prototype, 'inFile')
  await change()
  const reads = screening.mock.calls.filter((call) => call.arguments[1]).length
  const looks = screening.mock.callCount()
  screening.mock.restore()
  const ads = (await readChain(publisher.url)).slice(length)
  return { reads, looks, advertisements: ads.length, entries: ads.flatMap(({ multihashes }) => multihashes).length }
}
