import type { Logger } from '../log.js'
import { diskSpace, mebibytes } from '../util/disk-space.js'

const CHECK_MS = 250
/** Ingest resumes only with this much more room than it paused at, so that it does not flap. */
const RESUME_FACTOR = 1.1

/** Watches the room on the data folder's disk. */
export class DiskWatch {
  /** Why ingest must pause, while it must. */
  shortage?: string
  /** Percent in use. */
  usage = 0
  private timer?: NodeJS.Timeout

  constructor(
    private readonly path: string | undefined,
    private readonly minFree: () => number,
    private readonly logger: Logger
  ) {}

  async start(): Promise<void> {
    await this.check()
    this.timer = setInterval(() => void this.check(), CHECK_MS)
  }

  stop(): void {
    clearInterval(this.timer)
  }

  async check(): Promise<void> {
    // A folder that cannot be measured cannot be written either, and the store reports that.
    const disk = this.path && (await diskSpace(this.path).catch(() => undefined))
    if (!disk) return
    const { used, free } = disk
    const minFree = this.minFree()
    const isShort = free < minFree * (this.shortage ? RESUME_FACTOR : 1)
    const shortage = isShort
      ? `the disk is nearly full: ${mebibytes(free)} are free, and store.minFreeDisk is ${mebibytes(minFree)}`
      : undefined
    if (shortage && !this.shortage) this.logger.warn({ reason: shortage }, 'ingest is paused')
    if (!shortage && this.shortage) this.logger.info({}, 'the disk has room again; ingest resumes')
    this.shortage = shortage
    this.usage = (100 * used) / (used + free || 1)
  }
}
