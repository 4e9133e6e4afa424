import { generateKeyPair } from '@libp2p/crypto/keys'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import assert from 'node:assert/strict'
import { hash } from 'node:crypto'
import { signerOf } from '../../../src/protocol/peer/keys.js'
import { scratch } from '../../support/paths.js'
import { until } from '../../support/wait.js'
import { LOOPBACK, openPublisher } from '../support.js'

// The sidecar must not find a developer's own Kubo.
process.env.IPFS_PATH = scratch()

export const KUBO_ADDRESS = '/ip4/192.0.2.1/tcp/4001'

export const cidOf = (multihash) => CID.createV1(0x55, Digest.decode(multihash)).toString()
export const hexes = (multihashes) => multihashes.map((multihash) => Buffer.from(multihash).toString('hex')).sort()

export async function put(url, body, headers?) {
  const text = typeof body === 'string' ? body : JSON.stringify(body)
  const response = await fetch(`${url}/routing/v1/providers/`, { method: 'PUT', body: text, headers })
  return { status: response.status, text: await response.text() }
}

/** A peer that signs records as Kubo does. */
export async function newKubo() {
  const key = await generateKeyPair('Ed25519')
  const id = signerOf(key).peer
  let clock = Date.now() - 3_600_000
  const signature = async (text) =>
    `m${Buffer.from(await key.sign(hash('sha256', text, 'buffer')))
      .toString('base64')
      .replaceAll('=', '')}`
  async function record(multihashes, changes?) {
    const Payload = { Keys: multihashes.map(cidOf), Timestamp: clock++, AdvisoryTTL: 864e11, ID: id, Addrs: [KUBO_ADDRESS], ...changes }
    return { Schema: 'bitswap', Protocol: 'transport-bitswap', Signature: await signature(JSON.stringify(Payload)), Payload }
  }
  async function provide({ routingUrl }, multihashes, changes?) {
    const { status, text } = await put(routingUrl, { Providers: [await record(multihashes, changes)] })
    assert.equal(status, 200, text)
  }
  return { id, signature, record, provide }
}

/** A publisher with a routing port, its `routingUrl` and its `events`. `total(kind)` sums those events' entries. */
export async function openSidecar(t, { routing, ...options }: any = {}) {
  const events = []
  const publisher = await openPublisher(t, {
    ...options,
    routing: { listen: [LOOPBACK], onEvent: (event) => events.push(event), ...routing }
  })
  const total = (kind) => events.reduce((sum, { event, entries = 1 }) => sum + (event === kind ? entries : 0), 0)
  const reaches = (kind, count) => until(`${count} are ${kind}`, () => total(kind) >= count)
  return Object.assign(publisher, { routingUrl: publisher.routing.urls.at(-1), events, total, reaches })
}

/** Provides `multihashes` again and again until the returned function is called. */
export function keepProviding(t, kubo, sidecar, multihashes) {
  let isWanted = true
  const running = until('it is told to stop', () => !isWanted || kubo.provide(sidecar, multihashes))
  running.catch(() => {})
  t.after(() => (isWanted = false))
  return () => ((isWanted = false), running)
}
