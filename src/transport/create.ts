import type { Libp2p } from '@libp2p/interface'
import { createHttpTransport, type TransportOptions } from './http/http-transport.js'
import { libp2pConnect } from './libp2p/libp2p-connect.js'
import type { Transport } from './transport.js'

/** Without a `host`, libp2p addresses are refused. */
export function createTransport({ host, ...options }: Omit<TransportOptions, 'overLibp2p'> & { host?: Libp2p }): Transport {
  const { ownPorts = () => [] } = options
  return createHttpTransport({ ...options, overLibp2p: host && ((endpoint) => libp2pConnect(host, endpoint, ownPorts)) })
}
