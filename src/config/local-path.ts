import { IpnidError } from '../errors.js'

/** A scheme has two letters or more, so that a Windows drive is none. */
const URL_SCHEME = /^\s*([a-z][a-z\d+.-]+):\/\//i

/** Returns `path`, unless it is a URL, which a file system would take for a folder named `s3:`. `what` names it in the error. */
export function refuseUrl(path: string, what: string): string {
  const scheme = URL_SCHEME.exec(path)?.[1]
  if (scheme) throw new IpnidError('ERR_USAGE', `${what} must be a path on this machine, and not a URL (${scheme}://…)`)
  return path
}
