/** Words a failure for the page, where its message is the system's or a library's. */
import type { Failure } from '../../catalog/records/sync-records.js'

/** By what a failed connection says. The first match holds. */
const CONNECTION_CAUSES: [RegExp, string][] = [
  [/ECONNREFUSED/, 'nothing listens there'],
  [/ENOTFOUND|EAI_|ENODATA|ESERVFAIL|query[A-Z]/, 'its name does not resolve'],
  [/EHOSTUNREACH|ENETUNREACH/, 'no route leads there'],
  [/ETIMEDOUT|timed? ?out/i, 'it does not answer in time'],
  [/certificate has expired/, 'its TLS certificate has expired'],
  [/altnames/, 'its TLS certificate is for another name'],
  [/certificate/, 'its TLS certificate is not trusted'],
  [/EPROTO|SSL routines/, 'the TLS handshake failed, as when the port serves plain HTTP'],
  [/ECONNRESET|EPIPE|hang up|closed|disconnected/, 'the connection was cut']
]

function plainWords({ stage, code, message }: Failure): string | undefined {
  if (stage === 'store' || code === 'ERR_SHORTAGE') return 'the indexer has a fault of its own'
  if (code === 'ERR_MALFORMED') return 'the answer is not what the protocol asks for'
  if (code !== 'ERR_CONNECTION') return undefined
  return CONNECTION_CAUSES.find(([pattern]) => pattern.test(message))?.[1] ?? 'the connection failed'
}

/** It must be given the failure as its client is shown it. */
export function causeOf(failure: Failure): string {
  const { address, message } = failure
  const prefix = address && message.startsWith(`${address}: `) ? `${address}: ` : ''
  const words = plainWords({ ...failure, message: message.slice(prefix.length) })
  return words ? prefix + words : message
}
