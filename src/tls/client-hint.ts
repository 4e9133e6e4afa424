import { codeOf } from '../errors.js'

const UNTRUSTED = /SELF_SIGNED|^UNABLE_TO_(VERIFY_LEAF|GET_ISSUER)/

/** What to add to the message of a failed request, when TLS was the cause. Otherwise empty. */
export function certificateHint(error: unknown): string {
  const code = codeOf(error) ?? ''
  if (UNTRUSTED.test(code)) return '; to trust a private authority, name its PEM file in NODE_EXTRA_CA_CERTS'
  return code === 'EPROTO' || code === 'ERR_SSL_WRONG_VERSION_NUMBER' ? '; does that port speak plain http://?' : ''
}
