import { setTimeout as sleep } from 'node:timers/promises'
import { IpnidError } from '../errors.js'
import type { Ingester } from '../ingest/intake/ingester.js'
import { failureOf } from '../status/publisher-status.js'
import type { SyncOptions } from '../ingest/types.js'
import type { PublisherStatus } from '../status/types.js'

const POLL_MS = 10

/**
 * Starts an operator's sync and waits for its end. It rejects once all that is left has failed, though the retries go on.
 * An abort suspends the publisher's work until its next announce, sync or poll.
 */
export async function awaitSync(
  ingester: Ingester,
  publisher: string,
  options: SyncOptions,
  signal: AbortSignal | undefined,
  stopping: AbortSignal
): Promise<PublisherStatus> {
  signal?.throwIfAborted()
  await ingester.sync(publisher, options)
  for (;;) {
    stopping.throwIfAborted()
    if (signal?.aborted) {
      await ingester.submit({ kind: 'abort', publisher, time: Date.now() })
      throw signal.reason
    }
    // In a cluster the command may be another node's to take.
    const status = (await ingester.ownership.isAwaited(publisher)) ? undefined : ingester.publisherStatus(publisher)
    if (status && status.state !== 'syncing' && !ingester.pendingSyncs().includes(publisher)) {
      const failure = failureOf(status)
      if (failure) throw new IpnidError(failure.code, failure.message)
      // A prune tries a gap several times before it drops anything.
      if (!status.pruning || !status.error) return status
    }
    await sleep(POLL_MS)
  }
}
