import { once } from 'node:events'
import { createServer, type RequestListener, type Server } from 'node:http'
import { isIP, type AddressInfo } from 'node:net'
import { socketAddress } from '../../config/socket-address.js'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { hostScope, widest } from '../../scope.js'
import type { Certificate } from '../../tls/certificate.js'
import { secureServer } from '../../tls/secure-server.js'
import { oneAtATime } from '../../transport/serve/pipelining.js'
import { badArgument } from '../arguments.js'
import { byScope, machineAddresses } from '../announce/local-addresses.js'
import type { Tasks } from '../tasks.js'

const IDLE_TIMEOUT_MS = 120_000
/** Each stream may hold a block in memory. */
const HTTP2_LIMITS = { streams: 64, timeouts: () => ({ requestTimeout: 60_000, idleTimeout: IDLE_TIMEOUT_MS }) }

interface HttpListener {
  port: number
  /** Multiaddrs: one, or one for each of the machine's addresses when the server listens on all. With TLS, those that the certificate holds. */
  addresses: string[]
}

export function httpServer(handler: RequestListener): Server {
  return createServer(oneAtATime(handler)).setTimeout(IDLE_TIMEOUT_MS)
}

function hostsOf({ address, family }: AddressInfo): string[] {
  if (address !== '0.0.0.0' && address !== '::') return [address]
  return machineAddresses()
    .filter((each) => family === 'IPv6' || each.family === 'IPv4')
    .sort((a, b) => byScope(widest([hostScope(a.address)]), widest([hostScope(b.address)])))
    .map((each) => each.address)
}

/** The hosts at which a client can verify the server: the certificate's public name, then those of `hosts` that it covers. Wildcards give none. */
function certifiedHosts(hosts: string[], certificate: Certificate): string[] {
  const isLoopback = (host: string): boolean => hostScope(host) === 'loopback'
  const covered = hosts.filter((host) => certificate.covers(host))
  const { publicHost } = certificate
  if (covered.length > 0 && hosts.every(isLoopback)) return covered
  if (publicHost && !(isIP(publicHost) && covered.some((host) => !isLoopback(host)))) return [publicHost, ...covered]
  return covered.length === 0 && certificate.covers('localhost') ? ['localhost'] : covered
}

/** Port 0 means `formerPort` while that is free, so that a restart seldom changes the address. */
export async function listenHttp(
  multiaddr: string,
  handler: RequestListener,
  formerPort = 0,
  { tasks, certificate }: { tasks: Tasks; certificate?: Certificate }
): Promise<HttpListener> {
  const wanted = socketAddress(multiaddr)
  if (!wanted) throw badArgument(`cannot listen on ${JSON.stringify(multiaddr)}: expected a multiaddr such as /ip4/0.0.0.0/tcp/3104`)
  if (wanted.tls && !certificate)
    throw badArgument(`${multiaddr} needs a certificate and its key: give --tls-cert and --tls-key, or the tls option`)
  const server = httpServer(handler)
  const served = wanted.tls && certificate
  const secure = served && secureServer(server, handler, served, HTTP2_LIMITS)
  const listen = (port: number): Promise<unknown> => once(server.listen(port, wanted.host), 'listening')
  try {
    await (wanted.port > 0 ? listen(wanted.port) : listen(formerPort).catch(() => listen(0)))
  } catch (cause) {
    const reason = codeOf(cause) === 'EADDRINUSE' ? 'the port is in use' : messageOf(cause)
    throw new IpnidError('ERR_LISTEN', `cannot listen on ${multiaddr}: ${reason}`, { cause })
  }
  tasks.atStop(async () => {
    server.close().closeAllConnections()
    secure?.closeAllConnections()
    await once(server, 'close')
  })
  const bound = server.address() as AddressInfo
  const hosts = served ? certifiedHosts(hostsOf(bound), served) : hostsOf(bound)
  return {
    port: bound.port,
    addresses: hosts.map((host) => `/${isIP(host) ? `ip${isIP(host)}` : 'dns'}/${host}/tcp/${bound.port}/${secure ? 'https' : 'http'}`)
  }
}
