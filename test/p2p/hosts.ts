import { generateKeyPair } from '@libp2p/crypto/keys'
import { configSchema } from '../../src/config/schema.js'
import { silentLogger } from '../../src/log.js'
import { createHost } from '../../src/p2p/host.js'

export const LISTEN = { TCP: '/ip4/127.0.0.1/tcp/0', WebSocket: '/ip4/127.0.0.1/tcp/0/ws', QUIC: '/ip4/127.0.0.1/udp/0/quic-v1' }

/** A host that stops with the test. */
export async function startHost(t, { listen = [LISTEN.TCP], p2p = {}, privateKey, logger = silentLogger } = {}) {
  const config = configSchema.parse({ p2p }).p2p
  const host = await createHost({ privateKey: privateKey ?? (await generateKeyPair('Ed25519')), listen, config, logger })
  t.after(() => host.stop())
  return host
}

export const fullAddress = (host) => host.getMultiaddrs()[0].toString()
export const bareAddress = (host) => fullAddress(host).split('/p2p/')[0]
