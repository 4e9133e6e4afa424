/** A stand-in for dhstore: the routes that storetheindex writes to and private clients read. It never sees a multihash or a provider. */
import { json } from 'node:stream/consumers'
import { serving } from '../mirror/scenes.js'
import { base58 } from '../support/client.js'

const nameOf = (base64) => base58(Buffer.from(base64, 'base64'))

/** Resolves to its URL. */
export function startDhstore(t) {
  const indexes = new Map()
  const metadata = new Map()
  return serving(t, async (request, response) => {
    const [, route, name] = /^(\/.+?)(?:\/(\w{40,}))?$/.exec(request.url) ?? []
    const send = (found, body) => response.writeHead(found ? 200 : 404).end(found ? JSON.stringify(body) : '')
    switch (`${request.method} ${route}`) {
      case 'PUT /multihash':
        for (const { key, value } of (await json(request)).merges) indexes.set(nameOf(key), new Set(indexes.get(nameOf(key))).add(value))
        return response.writeHead(202).end()
      case 'PUT /metadata': {
        const { key, value } = await json(request)
        metadata.set(nameOf(key), value)
        return response.writeHead(202).end()
      }
      case 'DELETE /metadata':
        metadata.delete(name)
        return response.end()
      case 'GET /encrypted/multihash':
        return send(indexes.has(name), { EncryptedMultihashResults: [{ EncryptedValueKeys: [...(indexes.get(name) ?? [])] }] })
      case 'GET /metadata':
        return send(metadata.has(name), { EncryptedMetadata: metadata.get(name) })
      default:
        return send(false)
    }
  })
}
