import { IpnidError } from '../../errors.js'

/** A host as sockets take it: an IPv6 address loses the brackets that it has in a URL. */
export function bareHost(hostname: string): string {
  return hostname.replace(/^\[(.*)]$/, '$1')
}

/** A server's URL as a person types it, where `host:port` means HTTP. Undefined unless it is an HTTP or HTTPS URL. */
export function parseServerUrl(text: string): URL | undefined {
  const spelled = text.includes('://') ? text.trim() : `http://${text.trim()}`
  return /^https?:\/\/[^/]/i.test(spelled) && URL.canParse(spelled) ? new URL(spelled) : undefined
}

export function portOf({ port, protocol }: URL): number {
  return Number(port || (protocol === 'https:' ? 443 : 80))
}

/** The header that sends a URL's user and password as basic authentication; none if it has neither. */
export function loginHeaders({ username, password, origin }: URL): { authorization?: string } {
  if (!username && !password) return {}
  try {
    return { authorization: `Basic ${Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64')}` }
  } catch {
    throw new IpnidError('ERR_USAGE', `the user or password for ${origin} has a % that begins no escape; write it as %25`)
  }
}
