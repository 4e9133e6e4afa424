/**
 * A shape is `publishers` chains of `advertisements`, each with a context and `entries` multihashes of its own. Further keys:
 * `codec`; `shared`, one more multihash (in hex) that every advertisement holds; `streamed`, to make chunks as they are asked for;
 * `removeEvery`, to make every nth advertisement the removal of an earlier one; `replicas`, how many publishers hold each piece, each
 * in an order of its own unless `sameOrder` is set, which gives them one Entries CID.
 */
export const CHUNK_SIZE = 16_384
const BULK_ENTRIES = 500_000

export const scaled = (count, scale) => Math.max(1, Math.round(count * scale))

export const networkShape = (scale) => ({ publishers: 200, advertisements: scaled(750, scale), entries: 40 })

export const middleShape = (scale) => ({ publishers: 100, advertisements: scaled(20, scale), entries: 6000 })

/** The first advertisement of each chain makes its publisher known. Two rounds follow, each of whole groups of five. */
export const steadyShape = (scale) => ({ publishers: 200, advertisements: 1 + 2 * 5 * scaled(10, scale), entries: 40, removeEvery: 5 })

export const replicatedShape = (scale) => ({ publishers: 40, advertisements: scaled(40, scale), entries: 6000, replicas: 8 })

export const grownShape = (scale) => ({ publishers: 200, advertisements: scaled(5000, scale), entries: 4 })

export const chainShape = (advertisements) => ({ publishers: 1, advertisements, entries: 10 })

/** 4 publishers of 10 advertisements, or of more where those would pass 500,000 multihashes. */
export function bulkShape(total) {
  const advertisements = Math.max(10, Math.ceil(total / 4 / BULK_ENTRIES))
  return { publishers: 4, advertisements, entries: Math.ceil(total / 4 / advertisements) }
}
