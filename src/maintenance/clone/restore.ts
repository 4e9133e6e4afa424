/** `ipnid restore URL`: copies a running node's store. docs/second-node.md describes it. */
import { setTimeout as sleep } from 'node:timers/promises'
import { IpnidError, messageOf } from '../../errors.js'
import { Incoming } from './incoming.js'
import { Interruption, Source } from './source.js'
import { Transfer } from './transfer.js'

const FIRST_PAUSE_MS = 100
const MAX_PAUSE_MS = 5000

interface CloneOptions {
  /** The source's admin server. */
  url: URL
  token?: string
  /** The data folder, which must have no store. */
  path: string
  /** For how many milliseconds without progress it tries again after a cut. */
  retryFor: number
  onProgress: (done: number, total: number) => void
  /** Hears of a cut, unless the tries since the last one have made no progress. */
  onCut: (reason: string) => void
}

export interface Cloned {
  files: number
  bytes: number
  /** The bytes that came over the network in this run. */
  fetched: number
}

class Clone {
  private transfer?: Transfer
  fetched = 0
  private readonly source: Source
  private readonly incoming: Incoming
  private readonly options: CloneOptions
  /** The time of the first failure since the last progress. */
  private stalledSince?: number

  constructor(source: Source, incoming: Incoming, options: CloneOptions) {
    this.source = source
    this.incoming = incoming
    this.options = options
  }

  async copy(): Promise<Transfer> {
    for (;;) {
      try {
        return await this.attempt()
      } catch (error) {
        // A source that has never answered is more likely mistyped than away.
        if (!(error instanceof Interruption) || !this.transfer) throw error
        const isNew = this.stalledSince === undefined
        const stalled = isNew ? 0 : performance.now() - (this.stalledSince as number)
        if (stalled >= this.options.retryFor) throw error
        if (isNew) this.options.onCut(error.message)
        this.stalledSince ??= performance.now()
        await sleep(Math.min(Math.max(stalled, FIRST_PAUSE_MS), MAX_PAUSE_MS))
      }
    }
  }

  private async attempt(): Promise<Transfer> {
    const { source, incoming } = this
    const snapshot = await source.snapshot(await incoming.snapshotId())
    const isResumed = this.transfer?.snapshot.id === snapshot.id
    if (!this.transfer || !isResumed) {
      const lengths = await incoming.prepare(snapshot.id, snapshot.files).catch(async (error: unknown) => {
        await source.release(snapshot.id)
        throw error
      })
      this.transfer = new Transfer(source, snapshot, incoming.folder, lengths)
    }
    const { transfer } = this
    await transfer.run((how, length) => {
      if (how === 'fetched') this.fetched += length
      // Comparing the same blocks with one new snapshot after another is no progress.
      if (how === 'fetched' || isResumed) this.stalledSince = undefined
      this.options.onProgress(transfer.doneBytes, transfer.totalBytes)
    })
    return transfer
  }
}

export async function cloneStore(options: CloneOptions): Promise<Cloned> {
  const source = new Source(options.url, options.token)
  const incoming = await Incoming.open(options.path)
  const clone = new Clone(source, incoming, options)
  try {
    const { snapshot, totalBytes } = await clone.copy()
    const released = source.release(snapshot.id)
    await incoming.commit(snapshot.files).finally(() => released)
    await incoming.close()
    return { files: snapshot.files.length, bytes: totalBytes, fetched: clone.fetched }
  } catch (cause) {
    const kept = await incoming.close()
    const advice = kept ? `; what was copied is kept in ${kept}, and the same command resumes from it` : ''
    throw new IpnidError(cause instanceof IpnidError ? cause.code : 'ERR_RESTORE', messageOf(cause) + advice, { cause })
  }
}
