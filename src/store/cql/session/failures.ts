/** What the driver's errors mean. */
import cassandra from 'cassandra-driver'
import { messageOf } from '../../../errors.js'
import { StoreError } from '../../store.js'

const { NoHostAvailableError, OperationTimedOutError, ResponseError } = cassandra.errors
const { invalid, protocolError, readTimeout, syntaxError } = cassandra.types.responseErrorCodes

/** The error behind ours and the driver's. The driver reports one for each host that it tried; the first says enough. */
function innermost(error: unknown): unknown {
  if (error instanceof StoreError && error.cause) return innermost(error.cause)
  if (!(error instanceof NoHostAvailableError)) return error
  const inner = Object.values(error.innerErrors ?? {})
  return inner.find((each) => each instanceof Error) ?? inner.find(Boolean) ?? error
}

export function reasonOf(error: unknown): string {
  return messageOf(innermost(error))
    .replace(/^All host\(s\) tried.*/s, 'no host can be reached')
    .replaceAll(/\s+/g, ' ')
    .slice(0, 300)
}

/** The code of the error with which a host has answered. Absent when none has answered. */
export function responseCode(error: unknown): number | undefined {
  const cause = innermost(error)
  return cause instanceof ResponseError ? cause.code : undefined
}

/** Whether a read ran out of time, be that the host's or this node's. */
export function isReadTimeout(error: unknown): boolean {
  return responseCode(error) === readTimeout || innermost(error) instanceof OperationTimedOutError
}

/** Whether the request itself is at fault, so that waiting cannot help: a host finds it invalid, or the driver cannot encode it. */
export function isRefusal(error: unknown): boolean {
  const [code, cause] = [responseCode(error), innermost(error)]
  return code === invalid || code === protocolError || code === syntaxError || cause instanceof TypeError || cause instanceof RangeError
}
