import { codeOf, messageOf } from '../../../errors.js'
import { StoreError } from '../../store.js'
import { Corruption } from '../records/leveldb/table.js'

/** A failed read whose cause lies in the run's files. It is plain data, so that a thread can pass it on. */
export interface RunFault {
  run: number
  /** Absent when the read was not of a page. */
  bucket?: number
  /** True of wrong or missing bytes. False of an I/O error, which may pass. */
  isCertain: boolean
  reason: string
}

export class RunError extends StoreError {
  constructor(
    readonly fault: RunFault,
    cause?: unknown
  ) {
    super(fault.isCertain ? 'ERR_STORE_CORRUPT' : 'ERR_STORE_UNAVAILABLE', fault.reason, { cause })
  }
}

/** `part` is a bucket, or names another part of the run. Failures of the process, such as too many open files, are no `RunError`. */
export function readFailure(run: number, part: number | string, cause: unknown): StoreError {
  const bucket = typeof part === 'number' ? part : undefined
  const isCertain = cause instanceof Corruption || codeOf(cause) === 'ENOENT' || codeOf(cause) === 'ENOTDIR'
  const what = `${bucket === undefined ? part : `page ${bucket}`} of run ${run}`
  const reason = `${what} ${cause instanceof Corruption ? 'is corrupt' : 'cannot be read'}: ${messageOf(cause)}`
  if (isCertain || codeOf(cause) === 'EIO') return new RunError({ run, bucket, isCertain, reason }, cause)
  return new StoreError('ERR_STORE_UNAVAILABLE', reason, { cause })
}
