import { TAG_BYTES, VarintReader } from './coding.js'

/** The longest key that a run has. */
const KEY_BYTES = 5

/** A run's key as a number that sorts alike: four bytes of `word`, big-endian, and a fifth unless that is zero. */
export function keyOf(word: number, fifth = 0): number {
  return word * 256 + fifth
}

export function keyBytes(key: number): Buffer {
  const bytes = Buffer.alloc(KEY_BYTES)
  bytes.writeUIntBE(key, 0, KEY_BYTES)
  return key % 256 === 0 ? bytes.subarray(0, -1) : bytes
}

/** The stored key of the entry that was read last. A block is always read in one go, so all can share it. */
const stored = new Uint8Array(KEY_BYTES + TAG_BYTES)

/** Steps through the entries of an uncompressed block. It stops early where the bytes make no sense. */
export class BlockReader extends VarintReader {
  key = -1
  /** True of an index key that LevelDB has shortened: no value has that key. */
  isShortened = false
  /** Where the value ends. It starts at `at`. */
  private valueEnd = 0
  private readonly end: number

  constructor(block: Buffer) {
    super(block)
    this.end = block.length < 4 ? 0 : block.length - 4 * (block.readUInt32LE(block.length - 4) + 1)
  }

  get value(): Buffer {
    return (this.bytes as Buffer).subarray(this.at, this.valueEnd)
  }

  step(): boolean {
    this.at = this.valueEnd
    if (this.at >= this.end) return false
    const shared = this.next()
    const length = shared + this.next()
    const valueBytes = this.next()
    this.valueEnd = this.at + length - shared + valueBytes
    if (!(length >= TAG_BYTES && length <= stored.length && this.valueEnd <= this.end)) return false
    for (let i = shared; i < length; i++) stored[i] = this.bytes[this.at++]
    this.key = 0
    for (let i = 0; i < KEY_BYTES; i++) this.key = this.key * 256 + (i < length - TAG_BYTES ? stored[i] : 0)
    this.isShortened = stored[length - 1] === 0xff
    return true
  }
}

export function valueIn(block: Buffer, key: number): Buffer | undefined {
  for (const reader = new BlockReader(block); reader.step();) if (reader.key === key) return reader.value
  return undefined
}
