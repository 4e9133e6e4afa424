/**
 * Memory for the runs' filters and directories, which all threads read. Shared memory returns to the system only once every
 * thread has collected its garbage, which a lookup thread may not do for days. So it is lent in chunks, and used again.
 */

export const CHUNK_BITS = 14
export const CHUNK_WORDS = 2 ** CHUNK_BITS
const SLAB_CHUNKS = 256

/** A long array of words, as its chunks. Each is a view of shared memory if it comes from a `SharedWords`. */
export type Chunks = readonly Int32Array[]

export function wordAt(chunks: Chunks, index: number): number {
  return chunks[index >>> CHUNK_BITS][index & (CHUNK_WORDS - 1)]
}

export function chunksOf(words: Int32Array): Chunks {
  return Array.from({ length: Math.ceil(words.length / CHUNK_WORDS) }, (_, at) => words.subarray(at * CHUNK_WORDS, (at + 1) * CHUNK_WORDS))
}

/** Copies `words` to the chunks' words from `start` on. */
export function setWords(chunks: Chunks, start: number, words: Int32Array): void {
  for (let done = 0; done < words.length;) {
    const offset = (start + done) % CHUNK_WORDS
    const part = words.subarray(done, done + CHUNK_WORDS - offset)
    chunks[Math.floor((start + done) / CHUNK_WORDS)].set(part, offset)
    done += part.length
  }
}

export class SharedWords {
  private readonly free: Int32Array[] = []

  /** The words are not zeroed. */
  lend(words: number): Chunks {
    const count = Math.ceil(words / CHUNK_WORDS)
    // The chunks that were used before go first, as the system gives the others memory only when they are written.
    while (this.free.length < count) this.free.unshift(...chunksOf(new Int32Array(new SharedArrayBuffer(SLAB_CHUNKS * CHUNK_WORDS * 4))))
    return this.free.splice(this.free.length - count)
  }

  takeBack(chunks: Chunks = []): void {
    for (const chunk of chunks) this.free.push(chunk)
  }
}
