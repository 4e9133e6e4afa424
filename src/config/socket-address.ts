import { isIPv4, isIPv6 } from 'node:net'

export interface SocketAddress {
  host: string
  port: number
  /** The multiaddr ends in `/https` or `/tls/http`. */
  tls?: true
}

/** Where an HTTP server listens, from a multiaddr such as `/ip4/0.0.0.0/tcp/3000`; undefined for anything else. */
export function socketAddress(multiaddr: string): SocketAddress | undefined {
  const match = /^\/(ip4|ip6|dns[46]?)\/([^/\s]+)\/tcp\/(\d{1,5})(?:\/http|(\/https|\/tls\/http))?\/?$/.exec(multiaddr)
  if (match === null) return undefined
  const [, kind, host, port, tls] = match
  if ((kind === 'ip4' && !isIPv4(host)) || (kind === 'ip6' && !isIPv6(host)) || Number(port) > 65_535) return undefined
  return { host, port: Number(port), ...(tls && { tls: true }) }
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || (isIPv4(host) && host.startsWith('127.'))
}

/** The URL at which a program on this machine reaches a server that listens on `host`. */
export function localUrl({ host, port, tls }: SocketAddress): string {
  const reachable = host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '::1' : host
  return `${tls ? 'https' : 'http'}://${isIPv6(reachable) ? `[${reachable}]` : reachable}:${port}`
}

/** Whether other machines can reach a server that listens on this multiaddr. */
export function isExposed(multiaddr: string): boolean {
  const address = socketAddress(multiaddr)
  return address !== undefined && !isLoopback(address.host)
}
