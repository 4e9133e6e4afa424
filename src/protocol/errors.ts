import { IpnidError, messageOf, withoutLogin } from '../errors.js'

type ProtocolErrorCode =
  | 'ERR_MALFORMED'
  /** The bytes do not hash to their CID. */
  | 'ERR_BLOCK_MISMATCH'
  | 'ERR_SIGNATURE'
  /** A limit, which the message names. */
  | 'ERR_LIMIT'
  /** A codec, hash function, key type or address protocol that we do not know. */
  | 'ERR_UNSUPPORTED'

export class ProtocolError extends IpnidError {
  declare readonly code: ProtocolErrorCode

  constructor(code: ProtocolErrorCode, message: string, options?: ErrorOptions) {
    super(code, message, options)
  }
}

/** A stranger's text, cut short and on one line, for a message. */
export function quoted(whole: string): string {
  const text = withoutLogin(whole)
  return JSON.stringify(text.length > 160 ? `${text.slice(0, 160)}…` : text)
}

/** Names whatever a library threw while it read `what`. */
export function malformed(what: string, cause: unknown): ProtocolError {
  if (cause instanceof ProtocolError) return cause
  return new ProtocolError('ERR_MALFORMED', `${what}: ${messageOf(cause).slice(0, 160).replaceAll(/\s+/g, ' ')}`, { cause })
}
