/** A fetch thread. It has sockets of its own, and also reads the large blocks that the main thread has fetched. */
import { type MessagePort, parentPort, workerData } from 'node:worker_threads'
import { loadSodium } from '../../../protocol/peer/ed25519.js'
import type { HeldBytes } from '../../../transport/http/watchdog.js'
import { createHttpTransport } from '../../../transport/http/http-transport.js'
import { recycle } from '../../../util/buffer-pool.js'
import { returnController, takeController } from '../../../util/controller-pool.js'
import { lowerThreadPriority } from '../../../util/thread.js'
import { createDirectFetcher, type FetchSettings } from './direct-fetcher.js'
import type { Job, Requests } from './messages.js'
import { Outbox } from './outbox.js'
import { type EntriesBlock, readEntries, type Refusal } from './read-entries.js'
import { readAdvertisement } from './verify.js'

/** A smaller buffer costs less to copy than to transfer. */
const SMALLEST_MOVED = 16 * 1024

/** Set by the first message, before any job runs. */
let settings: FetchSettings

const port = parentPort as MessagePort
const transport = createHttpTransport({ limits: () => settings.limits, ownPorts: () => settings.ownPorts, held: workerData as HeldBytes })
const reader = { readAdvertisement, readEntries }
const fetcher = createDirectFetcher(
  transport,
  () => reader,
  () => settings
)
const running = new Map<number, AbortController>()

loadSodium()
lowerThreadPriority()
const outbox = new Outbox(port)

function largeBuffersOf(block: EntriesBlock | Refusal, served?: Uint8Array): ArrayBuffer[] {
  if ('refused' in block) return []
  const buffers = [block.multihashes.bytes.buffer, block.aliases?.bytes.buffer, served?.buffer]
  return buffers.filter((buffer): buffer is ArrayBuffer => buffer !== undefined && buffer.byteLength >= SMALLEST_MOVED)
}

async function perform(id: number, job: Job, signal: AbortSignal): Promise<void> {
  switch (job[0]) {
    case 'head':
      return outbox.done(id, await fetcher.head(job[1], signal))
    case 'advertisements':
      await fetcher.advertisements(job[1], job[2], signal, (verified) => outbox.deliver(id, verified))
      return outbox.done(id, undefined)
    case 'entries': {
      const fetched = await fetcher.entries(job[1], job[2], signal, () => outbox.responding(id))
      return outbox.done(id, fetched, largeBuffersOf(fetched.block, fetched.served))
    }
    case 'readAdvertisement':
      return outbox.done(id, await readAdvertisement(job[1]))
    case 'readEntries': {
      const block = readEntries(job[1])
      return outbox.done(id, block, largeBuffersOf(block))
    }
  }
}

async function run(id: number, job: Job): Promise<void> {
  const controller = takeController()
  running.set(id, controller)
  try {
    await perform(id, job, controller.signal)
  } catch (error) {
    outbox.failed(id, error)
  }
  running.delete(id)
  returnController(controller)
}

port.on('message', (requests: Requests) => {
  settings = requests.settings ?? settings
  for (const buffer of requests.spare) recycle(buffer)
  for (const [id, job] of requests.jobs) void run(id, job)
  for (const id of requests.aborted) running.get(id)?.abort()
})
