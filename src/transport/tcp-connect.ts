import { once } from 'node:events'
import { connect as connectTcp, isIP, type LookupFunction, type OnReadOpts, type Socket } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { bareHost } from '../protocol/url.js'
import type { Scope } from '../scope.js'
import { dialableIps } from './guard.js'

/** Answers for any name with these addresses. */
export function fixedLookup(ips: string[]): LookupFunction {
  const addresses = ips.map((address) => ({ address, family: isIP(address) }))
  return (_, { all }, done) => process.nextTick(() => (all ? done(null, addresses) : done(null, ips[0], addresses[0].family)))
}

/** TCP or TLS to the host of a URL, through the dial guard. What arrives goes to `onread`, not to the socket's stream. */
export async function tcpConnect(url: URL, scope: Scope, signal: AbortSignal, onread: OnReadOpts): Promise<Socket> {
  const secure = url.protocol === 'https:'
  const host = bareHost(url.hostname)
  const port = Number(url.port || (secure ? 443 : 80))
  const options = { host, port, lookup: fixedLookup(await dialableIps(host, scope)), autoSelectFamily: true, onread }
  signal.throwIfAborted()
  const socket = secure
    ? connectTls({ ...options, ALPNProtocols: ['http/1.1'], ...(isIP(host) ? {} : { servername: host }) })
    : connectTcp(options)
  // An error can come while the socket changes hands.
  socket.on('error', () => {})
  try {
    await once(socket, secure ? 'secureConnect' : 'connect', { signal })
    return socket.setNoDelay(true)
  } catch (error) {
    socket.destroy()
    throw error
  }
}
