/** The HTTP proxy that the environment names, read as curl and Go read it. */
import { once } from 'node:events'
import { type IncomingMessage, request } from 'node:http'
import { BlockList, isIP, type Socket } from 'node:net'
import { IpnidError } from '../../errors.js'
import { bareHost, loginHeaders, parseServerUrl, portOf } from '../../protocol/address/url.js'
import { hostScope } from '../../scope.js'

function variable(name: string): string {
  return (process.env[name.toLowerCase()] || process.env[name] || '').trim()
}

function isInRange(ip: string, network: string, bits: number): boolean {
  const family = isIP(network) === 4 ? 'ipv4' : 'ipv6'
  if (isIP(ip) !== isIP(network) || !(bits >= 0 && bits <= (family === 'ipv4' ? 32 : 128))) return false
  const range = new BlockList()
  range.addSubnet(network, bits, family)
  return range.check(ip, family)
}

/** An entry of `NO_PROXY` is `*`, a range, or an IP address or a domain with or without a port. */
function isExempt(url: URL, entry: string): boolean {
  const host = bareHost(url.hostname).replace(/\.$/, '')
  const [, named = entry, port] = (isIP(entry) ? undefined : /^(.+):(\d+)$/.exec(entry)) ?? []
  if (port !== undefined && Number(port) !== portOf(url)) return false
  const [network, bits] = bareHost(named).split('/')
  if (isIP(network)) return isInRange(host, network, Number.parseInt(bits ?? (isIP(network) === 4 ? '32' : '128')))
  return named === '*' || `.${host}`.endsWith(`.${named.replace(/^\*?\./, '')}`)
}

/** Undefined for a URL that is reached directly, as this machine always is. */
export function proxyFor(url: URL): URL | undefined {
  const name = url.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY'
  const value = variable(name)
  if (value === '' || hostScope(bareHost(url.hostname)) === 'loopback') return undefined
  const exempt = variable('NO_PROXY')
    .toLowerCase()
    .match(/[^,\s]+/g)
  if (exempt?.some((entry) => isExempt(url, entry))) return undefined
  const proxy = parseServerUrl(value)
  if (!proxy) throw new IpnidError('ERR_USAGE', `${name} must be a URL that begins with http:// or https://`)
  return proxy
}

export function proxyHeaders(proxy: URL): Record<string, string> {
  const { authorization } = loginHeaders(proxy)
  return authorization ? { 'proxy-authorization': authorization } : {}
}

/** Asks a proxy for a tunnel to `host:port`. With the status 200 the socket has become that tunnel; with any other it is closed. */
export async function openTunnel(socket: Socket, proxy: URL, target: string, signal: AbortSignal): Promise<number> {
  const headers = { host: target, ...proxyHeaders(proxy) }
  const asked = request({ method: 'CONNECT', path: target, headers, createConnection: () => socket }).on('error', () => {})
  try {
    const [{ statusCode = 0 }] = (await once(asked.end(), 'connect', { signal })) as [IncomingMessage]
    if (statusCode >= 200 && statusCode < 300) return 200
    socket.destroy()
    return statusCode
  } catch (error) {
    socket.destroy()
    throw error
  }
}
