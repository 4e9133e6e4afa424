/**
 * A shape is `publishers` chains of `advertisements`, each with a context and `entries` multihashes of its own. Further keys:
 * `codec`; `shared`, one more multihash (in hex) that every advertisement holds; `streamed`, to make chunks as they are asked for.
 */
export const CHUNK_SIZE = 16_384
const BULK_ENTRIES = 500_000

export const scaled = (count, scale) => Math.max(1, Math.round(count * scale))

export const networkShape = (scale) => ({ publishers: 200, advertisements: scaled(750, scale), entries: 40 })

export const middleShape = (scale) => ({ publishers: 100, advertisements: scaled(20, scale), entries: 6000 })

export const chainShape = (advertisements) => ({ publishers: 1, advertisements, entries: 10 })

/** 4 publishers of 10 advertisements, or of more where those would pass 500,000 multihashes. */
export function bulkShape(total) {
  const advertisements = Math.max(10, Math.ceil(total / 4 / BULK_ENTRIES))
  return { publishers: 4, advertisements, entries: Math.ceil(total / 4 / advertisements) }
}
