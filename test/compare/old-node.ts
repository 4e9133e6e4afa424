/**
 * A stand-in for storetheindex, with the methods of the real one in storetheindex.ts. The same stories pass on both.
 * Its answers are the model's. As there, a blocked provider stays in the list, only the newest set of extended providers counts,
 * one without metadata is answered with none, and the mirror has only advertisements whose entries were fetched.
 */
import { hash } from 'node:crypto'
import { cpSync } from 'node:fs'
import { base58btc } from 'multiformats/bases/base58'
import { base64 } from '../../src/protocol/bytes.js'
import { encrypt } from '../../src/protocol/ipni/dhash.js'
import { peerIdBytes } from '../../src/protocol/peer/peer-id.js'
import { secondDigest } from '../../src/store/alias.js'
import { serving, storetheindexMirror } from '../mirror/scenes.js'
import { base58 } from '../support/client.js'
import { model } from '../support/model.js'
import { scratch } from '../support/paths.js'

const addrInfo = ({ id, addresses }) => ({ ID: id, Addrs: addresses })

function extendedJson({ contextId, extended: { providers, override } }) {
  const set = { Providers: providers.map(addrInfo), Metadatas: providers.map(({ metadata }) => base64(metadata)) }
  return contextId.length > 0 ? { Contextual: [{ ...set, ContextID: Buffer.from(contextId).toString(), Override: override }] } : set
}

async function writeTo(dhstore, { provider, contextId, metadata, multihashes, isRm }) {
  const send = async (method, path, body) => (await fetch(dhstore + path, { method, body: JSON.stringify(body) })).text()
  const valueKey = Buffer.concat([peerIdBytes(provider), contextId])
  const key = hash('sha256', valueKey, 'buffer')
  if (isRm) return send('DELETE', `/metadata/${base58(key)}`)
  if (metadata.length > 0) await send('PUT', '/metadata', { key: base64(key), value: base64(encrypt(metadata, valueKey)) })
  const merges = multihashes.map((multihash) => ({
    key: base64(Buffer.concat([Uint8Array.of(0x56, 32), secondDigest(multihash)])),
    value: base64(encrypt(valueKey, multihash))
  }))
  return send('PUT', '/multihash', { merges })
}

export async function startOldNode(t, { dhstore } = {}) {
  const mirror = scratch()
  /** By provider. */
  const synced = new Map()
  const blocked = new Set()

  function infoOf([id, { steps, publisher }]) {
    const extended = steps.findLast((step) => step.extended)
    return {
      AddrInfo: addrInfo({ id, addresses: steps.findLast(({ addresses }) => addresses.length > 0).addresses }),
      LastAdvertisement: { '/': String(steps.at(-1).cid) },
      Publisher: addrInfo({ id: publisher.id, addresses: [publisher.address] }),
      ExtendedProviders: extended && extendedJson(extended),
      FrozenAt: null
    }
  }

  function find(multihash) {
    const records = [...synced]
      .filter(([id]) => !blocked.has(id))
      .flatMap(([id, { answer }]) =>
        answer(multihash).sort((a, b) => a.context.localeCompare(b.context) || (b.provider === id) - (a.provider === id))
      )
    const ProviderResults = records.map(({ provider, addresses, context, metadata }) => ({
      ContextID: base64(Buffer.from(context, 'latin1')),
      Metadata: base64(Buffer.from(metadata, 'hex')),
      Provider: addrInfo({ id: provider, addresses })
    }))
    return records.length > 0 && { MultihashResults: [{ ProviderResults }] }
  }

  const finder = await serving(t, ({ url }, response) => {
    const [, route, name] = url.split('/')
    let body
    if (route === 'providers')
      body = name ? synced.has(name) && !blocked.has(name) && infoOf([name, synced.get(name)]) : [...synced].map(infoOf)
    if (route === 'multihash' && !dhstore) body = find(base58btc.baseDecode(name))
    response.writeHead(body ? 200 : 404).end(body ? JSON.stringify(body) : 'no results for query')
  })

  return {
    finder,
    mirror,
    async sync(publisher) {
      const { blocks, head } = publisher.chain
      const steps = [...publisher.chain.steps]
      const { provider } = steps[0]
      const fresh = steps.slice(synced.get(provider)?.steps.length ?? 0)
      const newest = steps.findLast((step) => step.extended)
      const modelled = model(steps.map((step) => (step === newest ? step : { ...step, extended: undefined })))
      const isBare = (id) => id !== provider && newest.extended.providers.some((each) => each.id === id && each.metadata.length === 0)
      const answer = (multihash) => modelled(multihash).map((record) => (isBare(record.provider) ? { ...record, metadata: '' } : record))
      synced.set(provider, { steps, publisher, answer })
      const isRemoved = (step, index) =>
        steps.slice(index).some(({ isRm, contextId }) => isRm && base64(contextId) === base64(step.contextId))
      const keeps = (step, index) => fresh.includes(step) && step.chunks.length > 0 && !isRemoved(step, index)
      cpSync(storetheindexMirror({ id: provider, steps, blocks, head }, keeps), mirror, { recursive: true, preserveTimestamps: true })
      for (const step of dhstore ? fresh : []) await writeTo(dhstore, step)
    },
    block: async (provider) => blocked.add(provider),
    remove: async (provider) => synced.delete(provider)
  }
}
