/** `ipnid restore URL`: copies a running node's store. docs/operating.md describes it. */
import { setTimeout as sleep } from 'node:timers/promises'
import { IpnidError, messageOf } from '../../errors.js'
import { backoff } from '../../util/backoff.js'
import { Incoming } from './incoming.js'
import { Interruption, SourceClient } from './source-client.js'
import { Transfer } from './transfer.js'

const WAITS = { retryFirst: 100, retryMax: 5000 }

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
  fetched = 0
  private transfer?: Transfer
  /** The failures since the last progress, and the time of the first. */
  private stall?: { failures: number; since: number }

  constructor(
    private readonly source: SourceClient,
    private readonly incoming: Incoming,
    private readonly options: CloneOptions
  ) {}

  async copy(): Promise<Transfer> {
    for (;;) {
      try {
        return await this.attempt()
      } catch (error) {
        // A source that has never answered is more likely mistyped than away.
        if (!(error instanceof Interruption) || !this.transfer) throw error
        const stall = (this.stall ??= { failures: 0, since: performance.now() })
        if (performance.now() - stall.since >= this.options.retryFor) throw error
        if (++stall.failures === 1) this.options.onCut(error.message)
        await sleep(backoff(WAITS, stall.failures))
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
      if (how === 'fetched' || isResumed) this.stall = undefined
      this.options.onProgress(transfer.doneBytes, transfer.totalBytes)
    })
    return transfer
  }
}

export async function cloneStore(options: CloneOptions): Promise<Cloned> {
  const source = new SourceClient(options.url, options.token)
  const incoming = await Incoming.open(options.path)
  const clone = new Clone(source, incoming, options)
  try {
    const { snapshot, totalBytes } = await clone.copy()
    const released = source.release(snapshot.id)
    await incoming.commit().finally(() => released)
    await incoming.close()
    return { files: snapshot.files.length, bytes: totalBytes, fetched: clone.fetched }
  } catch (cause) {
    const kept = await incoming.close()
    const advice = kept ? `; what was copied is kept in ${kept}, and the same command resumes from it` : ''
    throw new IpnidError(cause instanceof IpnidError ? cause.code : 'ERR_RESTORE', messageOf(cause) + advice, { cause })
  }
}
