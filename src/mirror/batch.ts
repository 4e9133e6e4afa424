/**
 * Follows a chain through a mirror's small files, on the thread that reads them. Passing each block between threads would
 * cost more than decoding it. Any other file ends the batch: reader.ts takes that one, and tells what is wrong with it.
 */
import type { Config } from '../config/schema.js'
import type { FetchedEntries, Batch, VerifiedAdvertisement } from '../ingest/fetch/fetcher.js'
import { readEntries } from '../ingest/fetch/workers/read-entries.js'
import { readAdvertisement } from '../ingest/fetch/workers/verify.js'
import { parseLink } from '../protocol/ipld/link.js'
import { SMALL_FILE, SmallCar } from './car/read.js'
import { carName } from './names.js'

/** A batch ends after this long, so that other calls get their turn, and a slow disk is not taken for one that hangs. */
const LONGEST_MS = 100
/** A batch ends once its entries have this many bytes. */
const MOST_BYTES = 2 ** 20

export interface BatchRequest extends Batch {
  publisher: string
  limits: Config['limits']
  withAliases: boolean
  /** Which kind of name its files have. */
  isCompressed: boolean
}

/** An advertisement, and the first block of its entries if its file has that. Both are checked. */
export interface DecodedFile {
  advertisement: VerifiedAdvertisement
  entries?: FetchedEntries
}

/** The first `length` bytes of a file, or nothing if it is absent. */
type ReadStart = (name: string, length: number) => Uint8Array | undefined

async function decodeFile(cid: string, request: BatchRequest, read: ReadStart): Promise<DecodedFile | undefined> {
  const { publisher, limits, withAliases, isCompressed } = request
  const file = read(carName(cid, isCompressed), SMALL_FILE)
  if (!file || file.length === SMALL_FILE) return undefined
  const car = new SmallCar(file, limits.blockSize)
  const bytes = car.find(cid)
  if (!bytes) return undefined
  const advertisement = await readAdvertisement({ cid, bytes, publisher, limits })
  const root = advertisement.verification.statement?.entries
  const served = root === undefined ? undefined : car.find(root)
  if (root === undefined || !served) return { advertisement }
  const block = readEntries({ cid: parseLink(root).bytes, bytes: served, nesting: limits.nesting, withAliases })
  // A message would copy the whole of the buffer that they lie in.
  if ('multihashes' in block) block.multihashes.bytes = new Uint8Array(block.multihashes.bytes)
  return { advertisement, entries: { block, bytes: served.length } }
}

export async function readBatch(request: BatchRequest, read: ReadStart): Promise<DecodedFile[]> {
  const files: DecodedFile[] = []
  const deadline = performance.now() + LONGEST_MS
  for (let cid: string | undefined = request.from, bytes = 0; cid !== undefined;) {
    const file: DecodedFile | undefined = await decodeFile(cid, request, read).catch(() => undefined)
    if (!file) break
    files.push(file)
    bytes += file.entries?.bytes ?? 0
    cid = file.advertisement.verification.previous
    if (files.length >= request.limit || bytes >= MOST_BYTES || performance.now() > deadline || request.stopAt.includes(cid ?? '')) break
  }
  return files
}
