import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { certificateHint } from '../../tls/client-hint.js'

/** The error for a request to `server` that got no answer. */
export function unreachable(server: string, cause: unknown): IpnidError {
  const reason = codeOf(cause) === 'ECONNREFUSED' ? 'nothing listens there' : messageOf(cause) || codeOf(cause)
  return new IpnidError('ERR_CONNECTION', `cannot reach ${server}: ${reason}${certificateHint(cause)}`, { cause })
}
