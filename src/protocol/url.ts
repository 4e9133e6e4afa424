/** A host as sockets take it: an IPv6 address loses the brackets that it has in a URL. */
export function bareHost(hostname: string): string {
  return hostname.replace(/^\[(.*)]$/, '$1')
}

/** A server's URL as a person types it, where `host:port` means HTTP. Undefined unless it is an HTTP or HTTPS URL. */
export function parseServerUrl(text: string): URL | undefined {
  const spelled = text.includes('://') ? text.trim() : `http://${text.trim()}`
  return /^https?:\/\/[^/]/i.test(spelled) && URL.canParse(spelled) ? new URL(spelled) : undefined
}

/** The header that sends a URL's user and password as basic authentication; none if it has no user. */
export function loginHeaders({ username, password }: URL): { authorization?: string } {
  return username ? { authorization: `Basic ${Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64')}` } : {}
}
