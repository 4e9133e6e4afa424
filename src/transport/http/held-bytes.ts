/** The bytes that each thread's responses hold, in memory that the threads share. `own` is the one place that this thread writes. */
export interface HeldBytes {
  byThread: Float64Array
  own: number
}

export function heldBytesFor(threads: number): HeldBytes {
  return { byThread: new Float64Array(new SharedArrayBuffer(threads * Float64Array.BYTES_PER_ELEMENT)), own: 0 }
}

/** Whether the threads together hold more than `limit`, and this one more than its part of that. */
export function holdsTooMuch({ byThread, own }: HeldBytes, limit: number): boolean {
  return byThread[own] > limit / byThread.length && byThread.reduce((sum, held) => sum + held) > limit
}
