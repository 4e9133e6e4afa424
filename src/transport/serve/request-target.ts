const ABSOLUTE = /^https?:\/\/([^/?#]*)/i

/** The host that an absolute-form target names, which counts in place of the Host header (RFC 9112, section 3.2.2). */
export function targetHost(target: string): string | undefined {
  return ABSOLUTE.exec(target)?.[1]
}

/**
 * A request's path and query. Clients send `http://host/path` to what they take for a proxy,
 * and `//path` when their base URL ends in a slash.
 */
export function originForm(target: string): string {
  if (target[0] === '/' && target[1] !== '/') return target
  return target.replace(ABSOLUTE, '/').replace(/^\/+/, '/')
}
