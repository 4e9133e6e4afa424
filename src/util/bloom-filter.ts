/** A layer is full at 16 bits for each text, where it errs once in 400. The last one takes all further texts, and errs ever more often. */
const LAYER_BYTES = [2 ** 12, 2 ** 15, 2 ** 18, 2 ** 21, 2 ** 23]
const BYTES_A_TEXT = 2
const PROBES = 4

/** FNV-1a, with its high bits folded down. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ text.charCodeAt(at), 0x01000193)
  return hash ^ (hash >>> 15)
}

const bitOf = (hash: number, probe: number, layer: Uint8Array): number =>
  (hash + probe * ((Math.imul(hash, 0x9e3779b1) >>> 6) | 1)) & (8 * layer.length - 1)

function hasAllBits(layer: Uint8Array, hash: number): boolean {
  for (let probe = 0; probe < PROBES; probe++) {
    const bit = bitOf(hash, probe, layer)
    if ((layer[bit >>> 3] & (1 << (bit & 7))) === 0) return false
  }
  return true
}

/** A set of texts that may claim one that was never added, and never denies one that was. It grows to 10 MiB at most. */
export class BloomFilter {
  private readonly layers: Uint8Array[] = []
  /** How many more texts the newest layer takes. */
  private room = 0

  add(text: string): void {
    const { layers } = this
    const hash = hashOf(text)
    if (this.hasHash(hash)) return
    if (this.room <= 0 && layers.length < LAYER_BYTES.length) {
      layers.unshift(new Uint8Array(LAYER_BYTES[layers.length]))
      this.room = layers[0].length / BYTES_A_TEXT
    }
    this.room--
    for (let probe = 0; probe < PROBES; probe++) {
      const bit = bitOf(hash, probe, layers[0])
      layers[0][bit >>> 3] |= 1 << (bit & 7)
    }
  }

  mayHave(text: string): boolean {
    return this.hasHash(hashOf(text))
  }

  private hasHash(hash: number): boolean {
    for (const layer of this.layers) if (hasAllBits(layer, hash)) return true
    return false
  }
}
