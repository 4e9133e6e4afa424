/** What `ipnid restore URL` asks of its source. */
import type { SnapshotFolder } from '../../maintenance/clone/snapshots.js'
import { patiently } from '../connections.js'
import { integerOf } from '../parameters.js'
import { type Call, NO_STORE, unlessClosed } from '../reply.js'
import type { Routes } from '../router.js'

export function snapshotRoutes({ snapshots }: { snapshots: SnapshotFolder }): Routes {
  async function take(call: Call): Promise<void> {
    const resume = call.query().get('resume') ?? undefined
    const { id, format, files } = await patiently(call, snapshots.take(resume))
    // A new snapshot whose client has gone is released, as nobody knows its ID.
    if (call.isAbandoned && id !== resume) return snapshots.release(id)
    call.json({ ID: id, Format: format, Files: files.map(({ name, size }) => ({ Name: name, Size: size })) })
  }

  async function range(call: Call, kind: 'blocks' | 'digests'): Promise<void> {
    const { response } = call
    const [first, count] = [integerOf(call.query(), 'first', 0) ?? 0, integerOf(call.query(), 'count', 1) ?? 1]
    const { bytes, parts } = snapshots.range(kind, call.parameter, first, count)
    // The status waits for the first block, so that a snapshot that is gone or unreadable gets a refusal.
    for await (const part of parts) {
      if (call.isAbandoned) return
      if (!response.headersSent)
        response.writeHead(200, ['Content-Type', 'application/octet-stream', 'Content-Length', `${bytes}`, ...NO_STORE])
      if (call.request.method === 'HEAD') break
      // The part's buffer is used again, so the system must have taken its bytes.
      await unlessClosed(response, (done) => response.write(part, done))
    }
    response.end()
  }

  return {
    '/snapshots': { POST: take },
    '/snapshots/{snapshot}': { DELETE: (call) => patiently(call, snapshots.release(call.parameter)).then(() => call.empty(200)) },
    '/snapshots/blocks/{snapshot}': { GET: (call) => range(call, 'blocks') },
    '/snapshots/digests/{snapshot}': { GET: (call) => range(call, 'digests') }
  }
}
