import type { Failure, Retry } from '../catalog/records/sync-records.js'
import { codeOf, messageOf } from '../errors.js'
import type { Stage } from '../catalog/records/sync-records.js'
import { scopeOf } from '../scope.js'
import { FetchError } from '../transport/transport.js'
import { backoff } from '../util/backoff.js'
import type { IngestDependencies } from './dependencies.js'
import { type IngestConfig, MAX_RETRY_AFTER_MS } from './settings.js'

/** The address at which an error arose. */
export const addressOfError = new WeakMap<object, string>()

/** Reports a failure, the `failures`th in a row, and says when to try again. */
export type ReportFailure = (stage: Stage, error: unknown, failures: number, cid?: string) => Required<Retry>

/** How long the publisher has asked us to wait. */
export function retryAfterOf(error: unknown): number {
  return Math.min((error instanceof FetchError && error.retryAfter) || 0, MAX_RETRY_AFTER_MS)
}

export function failureReporter(
  publisher: string,
  settings: () => IngestConfig,
  { clock, events, logger }: Pick<IngestDependencies, 'clock' | 'events' | 'logger'>
): ReportFailure {
  return (stage, error, failures, cid) => {
    const code = codeOf(error) ?? 'ERR_UNEXPECTED'
    const failure: Failure = {
      stage: code.startsWith('ERR_STORE') || code === 'ERR_WORKER' ? 'store' : stage,
      code,
      message: messageOf(error),
      address: addressOfError.get(Object(error) as object) || undefined,
      cid,
      scope: scopeOf(error),
      time: clock.wallTime()
    }
    const level = failure.stage === 'store' || code === 'ERR_UNEXPECTED' ? 'error' : failures === 1 ? 'warn' : 'debug'
    logger[level](
      { publisher, ...failure, time: undefined, message: undefined, error: failure.message },
      'a sync failed; it will be retried'
    )
    events.emit('failure', { publisher, stage: failure.stage, code, message: failure.message, scope: failure.scope })
    return { failures, due: clock.now() + Math.max(retryAfterOf(error), backoff(settings(), failures, clock.random())), error: failure }
  }
}
