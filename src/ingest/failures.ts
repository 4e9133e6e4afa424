import type { Failure, Stage } from '../catalog/records/sync-records.js'
import { codeOf, messageOf } from '../errors.js'
import { scopeOf } from '../scope.js'
import { FetchError } from '../transport/transport.js'
import { MAX_RETRY_AFTER_MS } from './settings.js'

/** The address at which an error arose. */
export const addressOfError = new WeakMap<object, string>()

/** How long the publisher has asked us to wait. */
export function retryAfterOf(error: unknown): number {
  return Math.min((error instanceof FetchError && error.retryAfter) || 0, MAX_RETRY_AFTER_MS)
}

/** An error as a publisher's status shows it. This node's own faults are not put down to the stage at which they showed. */
export function describeFailure(stage: Stage, error: unknown, cid: string | undefined, time: number): Failure {
  const code = codeOf(error) ?? 'ERR_UNEXPECTED'
  return {
    stage: code.startsWith('ERR_STORE') || code === 'ERR_WORKER' ? 'store' : stage,
    code,
    message: messageOf(error),
    address: addressOfError.get(Object(error) as object) || undefined,
    cid,
    scope: scopeOf(error),
    time
  }
}
