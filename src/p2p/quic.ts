import type { QuicComponents } from '@chainsafe/libp2p-quic'
import { type Startable, type Transport, transportSymbol } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { IpnidError } from '../errors.js'

type Factory = (components: QuicComponents) => Transport

async function load(): Promise<Factory> {
  try {
    return (await import('@chainsafe/libp2p-quic')).quic()
  } catch (cause) {
    const platform = `${process.platform}-${process.arch}`
    throw new IpnidError('ERR_UNSUPPORTED', `QUIC is not available, as its native module does not load on ${platform}; use TCP`, { cause })
  }
}

const isQuic = (address: Multiaddr): boolean => address.getComponents().some(({ name }) => name === 'quic-v1')

function dialer(components: QuicComponents): Transport & Startable {
  let loaded: Promise<Transport & Partial<Startable>> | undefined
  let isStopped = false
  return {
    [transportSymbol]: true,
    [Symbol.toStringTag]: 'quic',
    dialFilter: (addresses) => addresses.filter(isQuic),
    listenFilter: () => [],
    createListener() {
      throw new Error('this QUIC transport only dials')
    },
    async dial(address, options) {
      if (isStopped) throw new Error('the host has stopped')
      loaded ??= load().then((create) => create(components))
      // Making its sockets may have failed for want of open files.
      loaded.catch(() => (loaded = undefined))
      return (await loaded).dial(address, options)
    },
    start: () => void (isStopped = false),
    async stop() {
      isStopped = true
      await (await loaded?.catch(() => undefined))?.stop?.()
      loaded = undefined
    }
  }
}

/**
 * QUIC is a native module, which some platforms lack. Unless the host listens on QUIC, it is loaded at the first such dial.
 * Once loaded, it holds a UDP port of the system's choosing for IPv4, and one for IPv6.
 */
export async function lazyQuic(listen: string[]): Promise<Factory> {
  return listen.some((address) => address.includes('/quic-v1')) ? load() : dialer
}
