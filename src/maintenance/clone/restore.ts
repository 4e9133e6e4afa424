/** `ipnid restore URL`: copies a running node's store. docs/operating.md describes it. */
import { setTimeout as sleep } from 'node:timers/promises'
import { IpnidError, messageOf } from '../../errors.js'
import { backoff } from '../../util/backoff.js'
import type { Snapshot } from './blocks.js'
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

interface Cloned {
  files: number
  bytes: number
  /** The bytes that came over the network in this run. */
  fetched: number
}

async function newTransfer(source: SourceClient, incoming: Incoming, snapshot: Snapshot): Promise<Transfer> {
  try {
    return new Transfer(source, snapshot, incoming.folder, await incoming.prepare(snapshot.id, snapshot.files))
  } catch (error) {
    await source.release(snapshot.id)
    throw error
  }
}

/** Copies until the folder is whole, and starts again after each cut. */
async function copy(source: SourceClient, incoming: Incoming, options: CloneOptions): Promise<{ transfer: Transfer; fetched: number }> {
  let last: Transfer | undefined
  let fetched = 0
  /** The failures since the last progress, and the time of the first. */
  let stall: { failures: number; since: number } | undefined
  for (;;) {
    try {
      const snapshot = await source.snapshot(await incoming.snapshotId())
      const resumed = last?.snapshot.id === snapshot.id ? last : undefined
      const transfer = (last = resumed ?? (await newTransfer(source, incoming, snapshot)))
      await transfer.run((how, length) => {
        if (how === 'fetched') fetched += length
        // Comparing the same blocks with one new snapshot after another is no progress.
        if (how === 'fetched' || resumed) stall = undefined
        options.onProgress(transfer.doneBytes, transfer.totalBytes)
      })
      return { transfer, fetched }
    } catch (error) {
      // A source that has never answered is more likely mistyped than away.
      if (!(error instanceof Interruption) || !last) throw error
      stall ??= { failures: 0, since: performance.now() }
      if (performance.now() - stall.since >= options.retryFor) throw error
      if (++stall.failures === 1) options.onCut(error.message)
      await sleep(backoff(WAITS, stall.failures))
    }
  }
}

export async function cloneStore(options: CloneOptions): Promise<Cloned> {
  const source = new SourceClient(options.url, options.token)
  const incoming = await Incoming.open(options.path)
  try {
    const { transfer, fetched } = await copy(source, incoming, options)
    const { snapshot, totalBytes } = transfer
    const released = source.release(snapshot.id)
    await incoming.commit().finally(() => released)
    await incoming.close()
    return { files: snapshot.files.length, bytes: totalBytes, fetched }
  } catch (cause) {
    const kept = await incoming.close()
    const advice = kept ? `; what was copied is kept in ${kept}, and the same command resumes from it` : ''
    throw new IpnidError(cause instanceof IpnidError ? cause.code : 'ERR_RESTORE', messageOf(cause) + advice, { cause })
  }
}
