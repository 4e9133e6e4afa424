/** Samples a CAR mirror, which also holds the entries of publishers that are gone and of contexts that were removed. */
import { locationKind, mirror, READABLE } from '../config/sections/mirror.js'
import type { Config } from '../config/schema.js'
import { IpnidError, messageOf } from '../errors.js'
import { silentLogger } from '../log.js'
import { inBatches, mapConcurrently } from '../mirror/concurrency.js'
import { parseName } from '../mirror/names.js'
import { MirrorReader } from '../mirror/reader.js'
import { FolderStore } from '../mirror/stores/folder.js'
import { HttpStore } from '../mirror/stores/http.js'
import { S3Store } from '../mirror/stores/s3.js'
import type { MirrorStore } from '../mirror/stores/store.js'
import { sharedController } from '../util/shared-controller.js'
import { pace } from './pace.js'
import { type Ad, LIMITS, readAd, type Sampled, sampleEntries } from './samples.js'

const FILES = { inBatch: 1024, atOnce: 16 }
const NEVER_ABORTED = sharedController().signal

function storeAt(location: string, settings: Config['mirror']): MirrorStore {
  const kind = locationKind(location)
  if (!kind) throw new IpnidError('ERR_USAGE', `a mirror is ${READABLE}`)
  if (kind === 'folder') return new FolderStore({ folder: location }, () => 0)
  return kind === 'http' ? new HttpStore(location) : new S3Store(location, settings)
}

export class MirrorSampler {
  /** Files whose advertisement cannot be read, so that nobody knows whose they are. */
  unreadable = 0
  private readonly reader: MirrorReader
  private readonly chosen = new Map<string, Ad[]>()
  private readonly turn: () => Promise<void>

  /** `settings` say how to reach S3. */
  constructor(
    location: string,
    private readonly size: number,
    rate: number,
    settings = mirror.parse({})
  ) {
    const options = { timeout: () => LIMITS.stallTimeout, blockSize: () => LIMITS.blockSize, rests: false, logger: silentLogger }
    this.reader = new MirrorReader(storeAt(location, settings), options)
    this.turn = pace(locationKind(location) === 'folder' ? Infinity : rate)
  }

  /** Reads every file's advertisement, and keeps `size` of each provider: those with the lowest CIDs, which fall anywhere in a chain. */
  async list(onFile: (count: number) => void): Promise<void> {
    const { reader, chosen, size } = this
    let count = 0
    const note = async (cid: string): Promise<void> => {
      await this.turn()
      const ad = await reader.read(cid, cid, NEVER_ABORTED, async (bytes) => ({ result: readAd(cid, bytes), hasMore: false }))
      onFile(++count)
      if (!ad) this.unreadable++
      if (!ad?.entries || !ad.provider) return
      const ads = chosen.get(ad.provider) ?? []
      chosen.set(ad.provider, ads)
      if (ads.push(ad) > size && size > 0) ads.sort((a, b) => (a.cid < b.cid ? -1 : 1)).pop()
    }
    try {
      for await (const files of inBatches(reader.store.list(NEVER_ABORTED), FILES.inBatch)) {
        const cars = files.flatMap(({ name }) => parseName(name) ?? []).filter(({ kind }) => kind === 'car')
        await mapConcurrently(cars, FILES.atOnce, ({ id }) => note(id))
      }
      if (count === this.unreadable) throw new Error(reader.error ?? 'it holds no file named <cid>.car.gz or <cid>.car')
    } catch (cause) {
      throw new IpnidError('ERR_MIRROR', `cannot sample ${reader.store.location}: ${messageOf(cause)}`, { cause })
    }
  }

  /** A file without its entries gives nothing: ipnid writes such for a context that was already removed. */
  async *samples(provider: string): AsyncIterable<Sampled> {
    for (const ad of this.chosen.get(provider) ?? []) {
      const sampled = await sampleEntries(ad, (cid) => this.block(ad, cid), this.size === 0).catch(() => undefined)
      if (sampled) yield sampled
    }
  }

  close(): Promise<void> {
    return this.reader.close()
  }

  private async block(ad: Ad, cid: string): Promise<Uint8Array> {
    await this.turn()
    const block = await this.reader.read(ad.cid, cid, NEVER_ABORTED, async (bytes) => ({ result: new Uint8Array(bytes), hasMore: true }))
    if (!block) throw new Error('the file lacks a block')
    return block
  }
}
