import { once } from 'node:events'
import { connect as connectTcp, isIP, type LookupFunction } from 'node:net'
import { connect as connectTls } from 'node:tls'
import { dialableIps } from './guard.js'
import type { Connect } from './origin.js'

/** Answers for any name with these addresses. */
export function fixedLookup(ips: string[]): LookupFunction {
  const addresses = ips.map((address) => ({ address, family: isIP(address) }))
  return (_, { all }, done) => process.nextTick(() => (all ? done(null, addresses) : done(null, ips[0], addresses[0].family)))
}

/** TCP or TLS to the host of a URL, through the dial guard. */
export function tcpConnect(url: URL, local: boolean): Connect {
  const secure = url.protocol === 'https:'
  const host = url.hostname.replace(/^\[(.*)]$/, '$1')
  const port = Number(url.port || (secure ? 443 : 80))
  return async (signal) => {
    const options = { host, port, lookup: fixedLookup(await dialableIps(host, local)), autoSelectFamily: true }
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
}
