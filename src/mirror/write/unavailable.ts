import { codeOf, IpnidError, messageOf } from '../../errors.js'

/** A failure to get a block, as opposed to one of the mirror that is written. */
export class Unavailable extends IpnidError {
  constructor(cause: unknown) {
    super(codeOf(cause) ?? 'ERR_UNEXPECTED', messageOf(cause), { cause })
  }
}
