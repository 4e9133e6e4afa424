/** The servers over scripted services, for what a real node does only when it is broken or huge. */
import { EventEmitter } from 'node:events'
import { loadConfig } from '../../src/config/load.js'
import { startServers, urlsOf } from '../../src/http/servers.js'
import { silentLogger } from '../../src/log.js'
import { knownProtocols } from '../../src/protocol/ipni/metadata.js'
import { mergeConfig, TEST_CONFIG } from '../support/config.js'

export function record(provider, metadata, addresses = [], context = '') {
  const json = JSON.stringify({
    ContextID: btoa(context),
    Metadata: Buffer.from(metadata).toString('base64'),
    Provider: { ID: provider, Addrs: addresses }
  })
  return { provider, addresses, contextId: Buffer.from(context), metadata, protocols: knownProtocols(Uint8Array.from(metadata)), json }
}

const STATUS = {
  id: 'bare',
  frozen: false,
  diskUsage: 50,
  store: { bytes: 0, postings: 0, runs: 0, merging: false, bytesWritten: 0 },
  p2p: { addresses: [], peers: 0 },
  damage: []
}

/** `settings` of the result is the live configuration. */
export async function startBareServers(t, { finder, ingest, admin, diagnosis, mirror, config, logger = silentLogger } = {}) {
  const settings = await loadConfig({ overrides: mergeConfig(TEST_CONFIG, config) })
  const services = {
    finder: { find: async () => [], providers: async () => [], entryCount: () => 0, ...finder },
    ingest: { publisherStatuses: () => [], publisherStatus: () => undefined, ...ingest },
    admin: { status: async () => STATUS, readiness: { whyNot() {}, sources: () => [] }, entriesByPublisher: () => new Map(), ...admin },
    diagnosis: { exhaustion: () => undefined, providerStates: () => [], refusal: () => undefined, ...diagnosis },
    mirror: { status: () => ({ read: [] }), ...mirror },
    events: new EventEmitter()
  }
  const servers = await startServers({ ...services, config: () => settings, logger })
  t.after(() => servers.close())
  await servers.startRest(services)
  return { addresses: urlsOf(servers, 'url'), localAddresses: urlsOf(servers, 'localUrl'), close: servers.close, services, settings }
}
