/**
 * Buffers for large blocks. A chunk's buffer goes from the transport through two threads to the store, which gives it
 * back; left to the garbage collector, dozens of dead ones would pile up in each thread.
 */
import { MessageChannel } from 'node:worker_threads'

const STEP = 64 * 1024
const MOST_KEPT_BYTES = 20 * 2 ** 20
const LARGEST_KEPT = 4 * 2 ** 20
const KEPT_MS = 5000

const kept: ArrayBuffer[] = []
const expiry = setTimeout(() => discard(kept.splice(0)), KEPT_MS).unref()

/** Bytes that have their `ArrayBuffer` to themselves, and are not zeroed. */
export function takeBytes(length: number): Uint8Array<ArrayBuffer> {
  const index = kept.findIndex(({ byteLength }) => byteLength >= length && byteLength <= 2 * length)
  const size = length < STEP ? length : Math.ceil(length / STEP) * STEP
  return new Uint8Array(index < 0 ? Buffer.allocUnsafeSlow(size).buffer : kept.splice(index, 1)[0], 0, length)
}

export function copyOf(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  const copy = takeBytes(bytes.length)
  copy.set(bytes)
  return copy
}

/** Gives a buffer back to the pool. Nothing may refer to it any more. */
export function recycle(buffer: ArrayBuffer): void {
  if (buffer.byteLength < STEP || buffer.byteLength > LARGEST_KEPT) return
  kept.push(buffer)
  // Dead buffers would count towards a full collection, which takes as long as indexing fifty chunks.
  while (kept.reduce((sum, { byteLength }) => sum + byteLength, 0) > MOST_KEPT_BYTES) discard(kept.splice(0, 1))
  expiry.refresh()
}

/** Up to `count` kept buffers, for the thread that will fill them. */
export function takeSpare(count: number): ArrayBuffer[] {
  return kept.splice(0, count)
}

const { port1: nowhere } = new MessageChannel()
nowhere.close()

/** Frees buffers now: what is moved to a closed port is dropped. Any view of them is empty from then on. */
export function discard(buffers: ArrayBuffer[]): void {
  if (buffers.length > 0) nowhere.postMessage(undefined, buffers)
}
