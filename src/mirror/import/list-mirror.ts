/** The first stage of an import: reads a mirror's head files, and the advertisement in every other file. */
import { buffer } from 'node:stream/consumers'
import type { Verification } from '../../catalog/records/records.js'
import { parsePeerId } from '../../protocol/peer/peer-id.js'
import type { MirrorFile } from '../types.js'
import { inBatches, mapConcurrently } from '../concurrency.js'
import { parseName } from '../names.js'
import type { MirrorStore } from '../stores/store.js'
import type { Listed, Listing } from './listing.js'
import type { Heads } from './order.js'

export const FILES_AT_ONCE = 16
const FILES_IN_BATCH = 1024
const LARGEST_HEAD = 1024

/** Fills `listing`. `read` gives nothing for a file that cannot be read. */
export async function listMirror(
  store: MirrorStore,
  listing: Listing,
  read: (cid: string) => Promise<Verification | undefined>,
  signal: AbortSignal
): Promise<Heads['named']> {
  const heads: Heads['named'] = new Map()
  async function noteHead(name: string, peer: string | undefined): Promise<void> {
    const body = peer && (await store.get(name, signal))
    if (!peer || !body) return
    const cid = (await buffer(body)).toString().trim()
    heads.set(cid, [...(heads.get(cid) ?? []), peer])
  }
  async function note({ name, size, modified }: MirrorFile): Promise<Listed[]> {
    const { id = '', kind } = parseName(name) ?? {}
    if (kind === 'head' && size <= LARGEST_HEAD) await noteHead(name, parsePeerId(id))
    const verification = kind === 'car' && (await read(id))
    if (!verification) return []
    const { previous, signer, provider } = verification
    return [{ cid: id, modified, previous, signer, provider }]
  }
  for await (const files of inBatches(store.list(signal), FILES_IN_BATCH))
    await listing.add((await mapConcurrently(files, FILES_AT_ONCE, note)).flat())
  return heads
}
