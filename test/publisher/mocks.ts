import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { silentLogger } from '../../src/log.js'
import { announcedAddresses, decodeAnnounce } from '../../src/protocol/ipni/announce.js'

/** An ingest server that notes announces in `heard`, and says that all is indexed. */
export async function mockIndexer(t, host = '127.0.0.1', port = 0) {
  const heard = []
  const server = createServer(async (request, response) => {
    if (request.method !== 'PUT') return response.end('{"Indexed":true}')
    const message = decodeAnnounce(await buffer(request))
    heard.push({ cid: String(message.cid), ...announcedAddresses(message, { addresses: 99 }) })
    return response.writeHead(204).end()
  })
  await once(server.listen(port, host), 'listening')
  t.after(() => server.close().closeAllConnections())
  return { url: `http://${host}:${server.address().port}`, heard }
}

/** A logger that keeps its `warnings` and `errors`, each as its fields with its `message`. */
export function recordingLogger() {
  const [warnings, errors] = [[], []]
  const into = (list) => (fields, message) => list.push({ ...fields, message })
  return { ...silentLogger, warn: into(warnings), error: into(errors), warnings, errors }
}
