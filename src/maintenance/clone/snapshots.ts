/** The source's side of `ipnid restore URL`: snapshots of the store, each kept in a folder while another node reads it. */
import { randomUUID } from 'node:crypto'
import { mkdir, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { type Catalog, caughtUp } from '../../catalog/catalog.js'
import type { Config } from '../../config/schema.js'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import type { Logger } from '../../log.js'
import { FORMAT_VERSION, SNAPSHOTS } from '../../store/level/folder.js'
import { freeBytes, mebibytes } from '../../util/disk-space.js'
import { listFiles, privateFolder } from '../../util/files.js'
import { repeat } from '../../util/repeat.js'
import { Serial } from '../../util/serial.js'
import type { DiskWatch } from '../disk-watch.js'
import { type Block, blockCount, blocksOf, CHECKSUM_BYTES, DIGEST_BYTES, digestOf, readBlocks, type Snapshot } from './blocks.js'

const MAX_SNAPSHOTS = 4
const SWEEP_MS = 250
/** The file system has no hard links, or `store` is on another. */
const NO_LINKS = new Set<string | undefined>(['EXDEV', 'EPERM', 'ENOTSUP', 'ENOSYS'])

interface SnapshotDependencies {
  /** The data folder. Only a LevelDB store needs one. */
  path?: string
  catalog: Catalog
  disk: DiskWatch
  config: () => Config
  logger: Logger
}

interface Kept extends Snapshot {
  lastUsed: number
  /** True if ingest was already paused for want of room when the snapshot was taken. */
  diskWasShort: boolean
}

export class SnapshotFolder {
  private readonly folder: string
  private readonly kept = new Map<string, Kept>()
  private readonly taking = new Serial()
  private isStopped = false
  private stopSweeping?: () => Promise<void>

  constructor(private readonly deps: SnapshotDependencies) {
    this.folder = join(deps.path ?? '', SNAPSHOTS)
  }

  /** Deletes the snapshots that a crash has left. */
  async start(): Promise<void> {
    if (!this.deps.catalog.store.checkpoint) return
    await rm(this.folder, { recursive: true, force: true })
    this.stopSweeping = repeat('deleting a snapshot', SWEEP_MS, this.deps.logger, () => this.sweep())
  }

  /** It does not wait for a snapshot that is being taken, which may be a long copy: that one deletes itself. */
  async stop(): Promise<void> {
    if (!this.stopSweeping) return
    this.isStopped = true
    await this.stopSweeping()
    for (const id of this.kept.keys()) await this.release(id, 'the node is stopping')
  }

  /** The snapshot `resume` if it is still kept, or else a new one. Rejects with `ERR_BACKUP` or `ERR_LIMIT`. */
  async take(resume = ''): Promise<Snapshot> {
    return this.kept.has(resume) ? this.use(resume) : this.taking.run(() => this.create())
  }

  /** Each part is overwritten when the next is asked for. Throws `ERR_NOT_FOUND` once the snapshot is gone, also between two parts. */
  range(kind: 'blocks' | 'digests', id: string, first: number, count: number): { bytes: number; parts: AsyncIterable<Uint8Array> } {
    const { files } = this.use(id)
    if (first + count > blockCount(files)) throw new IpnidError('ERR_NOT_FOUND', `the snapshot has only ${blockCount(files)} blocks`)
    let bytes = 0
    for (const { length } of blocksOf(files, first, count)) bytes += kind === 'blocks' ? length + CHECKSUM_BYTES : DIGEST_BYTES
    return { bytes, parts: this.read(kind, id, blocksOf(files, first, count)) }
  }

  async release(id: string, reason = 'its reader has released it'): Promise<void> {
    if (!this.kept.delete(id)) return
    await rm(join(this.folder, id), { recursive: true, force: true })
    this.deps.logger.info({ snapshot: id, reason }, 'a snapshot was deleted')
  }

  private async create(): Promise<Snapshot> {
    const { catalog, disk, logger } = this.deps
    const { store } = catalog
    if (!store.checkpoint) {
      const kind = store.cluster ? 'is one of a cluster: start the new node with the same store.location' : 'keeps its index in memory'
      throw new IpnidError('ERR_BACKUP', `only a LevelDB store can be copied, and this node ${kind}`)
    }
    if (this.kept.size >= MAX_SNAPSHOTS)
      throw new IpnidError(
        'ERR_LIMIT',
        `this node keeps ${MAX_SNAPSHOTS} snapshots already; wait for a restore to end, or for admin.snapshotTimeout`
      )

    const id = randomUUID()
    const folder = join(this.folder, id)
    try {
      await caughtUp(catalog)
      await privateFolder(this.folder)
      await this.fill(folder)
      const files = await listFiles(folder)
      if (this.isStopped) throw new Error('the node is stopping')
      this.kept.set(id, { id, format: Number(FORMAT_VERSION), files, lastUsed: performance.now(), diskWasShort: Boolean(disk.shortage) })
    } catch (cause) {
      await rm(folder, { recursive: true, force: true })
      throw new IpnidError(this.isStopped ? 'ERR_STOPPED' : 'ERR_BACKUP', `no snapshot could be taken: ${messageOf(cause)}`, { cause })
    }
    logger.info({ snapshot: id }, 'a snapshot was taken for another node')
    return this.use(id)
  }

  /** With hard links where the disk has them, or else with a backup, which must leave the room that ingest needs. */
  private async fill(folder: string): Promise<void> {
    const { store } = this.deps.catalog
    // Both a checkpoint and a backup would wait for the fault to end.
    const fault = store.fault()
    if (fault) throw new Error(fault)
    try {
      return await store.checkpoint?.(folder)
    } catch (error) {
      if (!NO_LINKS.has(codeOf(error))) throw error
    }
    await rm(folder, { recursive: true, force: true })
    await mkdir(folder, { recursive: true })
    const [{ bytes }, free] = await Promise.all([store.stats(), freeBytes(folder)])
    const { minFreeDisk } = this.deps.config().store
    if (free < bytes + minFreeDisk) {
      const need = `${mebibytes(bytes)} besides the ${mebibytes(minFreeDisk)} of store.minFreeDisk`
      throw new Error(`without hard links to the store it needs ${need}, and ${mebibytes(free)} are free`)
    }
    await store.backup?.(folder)
  }

  private use(id: string): Kept {
    const snapshot = this.kept.get(id)
    if (!snapshot) throw new IpnidError('ERR_NOT_FOUND', 'there is no such snapshot; it may have expired')
    snapshot.lastUsed = performance.now()
    return snapshot
  }

  private async *read(kind: 'blocks' | 'digests', id: string, blocks: Iterable<Block>): AsyncGenerator<Uint8Array> {
    let hasYielded = false
    try {
      for await (const [{ number, length }, buffer] of readBlocks(join(this.folder, id), blocks)) {
        this.use(id)
        hasYielded = true
        const bytes = buffer.subarray(0, length)
        if (kind === 'blocks') buffer.writeUInt32BE(crc32(bytes, number), length)
        yield kind === 'blocks' ? buffer.subarray(0, length + CHECKSUM_BYTES) : digestOf(bytes)
      }
    } catch (error) {
      // The files of a snapshot that was deleted meanwhile are missing, but that is no fault of the disk.
      this.use(id)
      // Once the answer has begun, the reader sees only a cut. The snapshot then stays, so that its next request gets the reason.
      if (!hasYielded) await this.release(id, messageOf(error))
      throw new IpnidError('ERR_BACKUP', `the snapshot cannot be read: ${messageOf(error)}`, { cause: error })
    }
  }

  private async sweep(): Promise<void> {
    const { config, disk } = this.deps
    for (const [id, snapshot] of this.kept) {
      snapshot.diskWasShort &&= Boolean(disk.shortage)
      if (performance.now() - snapshot.lastUsed > config().admin.snapshotTimeout)
        await this.release(id, 'nobody has read it for admin.snapshotTimeout')
      else if (disk.shortage && !snapshot.diskWasShort) await this.release(id, disk.shortage)
    }
  }
}
