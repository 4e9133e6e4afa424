import { once } from 'node:events'
import { createServer, type RequestListener, type Server } from 'node:http'
import { isIPv6, type AddressInfo } from 'node:net'
import { networkInterfaces } from 'node:os'
import { socketAddress } from '../../config/socket-address.js'
import { codeOf, IpnidError, messageOf } from '../../errors.js'

const IDLE_TIMEOUT = 120_000

export interface HttpListener {
  port: number
  /** Multiaddrs: one, or one for each of the machine's addresses when the server listens on all. */
  addresses: string[]
  close(): Promise<void>
}

export function httpServer(handler: RequestListener): Server {
  return createServer(handler).setTimeout(IDLE_TIMEOUT)
}

function hostsOf({ address, family }: AddressInfo): string[] {
  if (address !== '0.0.0.0' && address !== '::') return [address]
  return Object.values(networkInterfaces())
    .flatMap((each) => each ?? [])
    .filter((each) => (family === 'IPv6' || each.family === 'IPv4') && !/^(fe80:|169\.254\.)/.test(each.address))
    .sort((a, b) => Number(a.internal) - Number(b.internal))
    .map((each) => each.address)
}

/** Port 0 means `formerPort` while that is free, so that a restart seldom changes the address. */
export async function listenHttp(multiaddr: string, handler: RequestListener, formerPort = 0): Promise<HttpListener> {
  const wanted = socketAddress(multiaddr)
  if (!wanted)
    throw new IpnidError(
      'ERR_BAD_ARGUMENT',
      `cannot listen on ${JSON.stringify(multiaddr)}: expected a multiaddr such as /ip4/0.0.0.0/tcp/3104`
    )
  const server = httpServer(handler)
  const listen = (port: number): Promise<unknown> => once(server.listen(port, wanted.host), 'listening')
  try {
    await (wanted.port > 0 ? listen(wanted.port) : listen(formerPort).catch(() => listen(0)))
  } catch (cause) {
    const reason = codeOf(cause) === 'EADDRINUSE' ? 'the port is in use' : messageOf(cause)
    throw new IpnidError('ERR_LISTEN', `cannot listen on ${multiaddr}: ${reason}`, { cause })
  }
  const bound = server.address() as AddressInfo
  return {
    port: bound.port,
    addresses: hostsOf(bound).map((host) => `/${isIPv6(host) ? 'ip6' : 'ip4'}/${host}/tcp/${bound.port}/http`),
    close: async () => {
      server.close().closeAllConnections()
      await once(server, 'close')
    }
  }
}
