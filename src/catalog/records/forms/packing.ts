/**
 * Values packed into ASCII, seven bits to a character. A store's values are text, and LevelDB hands text to JavaScript
 * at less cost than a Buffer. Packing loses nothing: a record keeps as JSON whatever fields its codecs do not take.
 */

class Writer {
  private bytes = Buffer.allocUnsafeSlow(4096)
  length = 0

  byte(value: number): void {
    if (this.length === this.bytes.length) this.bytes = Buffer.concat([this.bytes], this.length * 2)
    this.bytes[this.length++] = value
  }

  /** Six bits to a character, the lowest first. The seventh says that more follow. */
  count(value: number): void {
    for (; value >= 64; value = Math.floor(value / 64)) this.byte(64 | (value % 64))
    this.byte(value)
  }

  /** Overwrites what `byte` has written there. */
  patch(at: number, value: number): void {
    this.bytes[at] = value
  }

  text(): string {
    return this.bytes.toString('latin1', 0, this.length)
  }
}

class Reader {
  private at = 0

  constructor(private readonly text: string) {}

  get left(): number {
    return this.text.length - this.at
  }

  byte(): number {
    if (this.at >= this.text.length) throw new Error('it is cut short')
    return this.text.charCodeAt(this.at++)
  }

  count(): number {
    let value = 0
    for (let scale = 1; ; scale *= 64) {
      const byte = this.byte()
      value += (byte & 63) * scale
      if (byte < 64) return value
    }
  }

  slice(length: number): string {
    if (!(length <= this.left)) throw new Error('it is cut short')
    return this.text.slice(this.at, (this.at += length))
  }
}

export interface Codec {
  /** False if the value is not of the codec's kind. The caller then takes back what was written. */
  write(value: unknown, writer: Writer): boolean
  read(reader: Reader): unknown
}

const sharedWriter = new Writer()
const scratch = new Writer()

export function pack(codec: Codec, value: unknown): string {
  sharedWriter.length = 0
  if (!codec.write(value, sharedWriter)) throw new TypeError('the value is not of the kind that its codec takes')
  return sharedWriter.text()
}

/** Throws if the text is cut, or has more than the value. */
export function unpack(codec: Codec, text: string): unknown {
  const reader = new Reader(text)
  const value = codec.read(reader)
  if (reader.left > 0) throw new Error('it goes on after its end')
  return value
}

/** A whole number, zero or more. */
export const count: Codec = {
  write(value, writer) {
    if (!Number.isSafeInteger(value) || (value as number) < 0) return false
    writer.count(value as number)
    return true
  },
  read: (reader) => reader.count()
}

export const ascii: Codec = {
  write(value, writer) {
    if (typeof value !== 'string') return false
    writer.count(value.length)
    for (let at = 0; at < value.length; at++) {
      const code = value.charCodeAt(at)
      if (code > 127) return false
      writer.byte(code)
    }
    return true
  },
  read: (reader) => reader.slice(reader.count())
}

export function oneOf(...values: unknown[]): Codec {
  return {
    write: (value, writer) => count.write(values.indexOf(value), writer),
    read(reader) {
      const index = reader.count()
      if (!(index < values.length)) throw new Error('it has an unknown choice')
      return values[index]
    }
  }
}

export function list(item: Codec): Codec {
  return {
    write: (value, writer) => Array.isArray(value) && count.write(value.length, writer) && value.every((each) => item.write(each, writer)),
    read(reader) {
      const items: unknown[] = []
      for (let left = reader.count(); left > 0; left--) items.push(item.read(reader))
      return items
    }
  }
}

export function pairOf(first: Codec, second: Codec): Codec {
  return {
    write: (value, writer) => Array.isArray(value) && value.length === 2 && first.write(value[0], writer) && second.write(value[1], writer),
    read: (reader) => [first.read(reader), second.read(reader)]
  }
}

/** Two whole numbers. */
export const pair: Codec = pairOf(count, count)

/** Digits of five or six bits, regrouped into characters of seven. */
class Digits {
  private readonly bits: number
  private readonly values: Int8Array

  constructor(private readonly alphabet: string) {
    this.bits = Math.log2(alphabet.length)
    this.values = Int8Array.from({ length: 128 }, (_, code) => alphabet.indexOf(String.fromCharCode(code)))
  }

  write(text: string, start: number, end: number, writer: Writer): boolean {
    const { bits, values } = this
    let held = 0
    let heldBits = 0
    for (let at = start; at < end; at++) {
      const code = text.charCodeAt(at)
      if (code > 127 || values[code] < 0) return false
      held = (held << bits) | values[code]
      heldBits += bits
      if (heldBits >= 7) writer.byte((held >> (heldBits -= 7)) & 127)
    }
    if (heldBits > 0) writer.byte((held << (7 - heldBits)) & 127)
    return true
  }

  /** Appends `length` digits to `output`. */
  read(length: number, reader: Reader, output: Writer): void {
    const { bits, alphabet } = this
    let held = 0
    let heldBits = 0
    for (let left = length; left > 0; left--) {
      if (heldBits < bits) {
        held = (held << 7) | reader.byte()
        heldBits += 7
      }
      output.byte(alphabet.charCodeAt((held >> (heldBits -= bits)) & (alphabet.length - 1)))
    }
  }
}

const BASE32 = new Digits('abcdefghijklmnopqrstuvwxyz234567')
const BASE64 = new Digits('ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/')
const PADDING = 0x3d

/** Padded base64. Only its digits are stored. */
export const base64: Codec = {
  write(value, writer) {
    if (typeof value !== 'string' || value.length % 4 !== 0) return false
    const digits = value.length - (value.endsWith('==') ? 2 : value.endsWith('=') ? 1 : 0)
    writer.count(digits)
    return BASE64.write(value, 0, digits, writer)
  },
  read(reader) {
    scratch.length = 0
    BASE64.read(reader.count(), reader, scratch)
    while (scratch.length % 4 !== 0) scratch.byte(PADDING)
    return scratch.text()
  }
}

/** How the CIDs of dag-json and dag-cbor blocks under sha2-256 and blake2b-256 start, each followed by 52 digits. Only append. */
const CID_STARTS = ['baguqeera', 'bafyrei', 'baguqfiheaiq', 'bafy2bzace']
const CID_DIGITS = 52

/** Any ASCII, and shorter if it is one of the usual CIDs. */
export const cid: Codec = {
  write(value, writer) {
    if (typeof value !== 'string') return false
    const kind = CID_STARTS.findIndex((start) => value.length === start.length + CID_DIGITS && value.startsWith(start)) + 1
    const before = writer.length
    writer.byte(kind)
    if (kind > 0 && BASE32.write(value, value.length - CID_DIGITS, value.length, writer)) return true
    writer.length = before
    writer.byte(0)
    return ascii.write(value, writer)
  },
  read(reader) {
    const kind = reader.byte()
    if (kind === 0) return ascii.read(reader)
    if (kind > CID_STARTS.length) throw new Error('it has an unknown kind of CID')
    scratch.length = 0
    BASE32.read(CID_DIGITS, reader, scratch)
    return CID_STARTS[kind - 1] + scratch.text()
  }
}

const asciiJson = (value: unknown): string =>
  JSON.stringify(value).replaceAll(/[\u0080-\uffff]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)

/**
 * An object: one bit for each of `fields` that it has and one for "others", then those fields in order, then the others as JSON.
 * The order and the number of `fields` are part of the stored form.
 */
export function record(fields: Record<string, Codec>): Codec {
  const names = Object.keys(fields)
  const codecs = Object.values(fields)
  const indexes = new Map(names.map((name, index) => [name, index]))
  const othersBit = 1 << names.length
  const maskLength = Math.ceil((names.length + 1) / 7)
  return {
    write(value, writer) {
      if (typeof value !== 'object' || value === null || Array.isArray(value)) return false
      const object = value as Record<string, unknown>
      const start = writer.length
      let mask = 0
      let others: Record<string, unknown> | undefined
      for (let at = 0; at < maskLength; at++) writer.byte(0)
      for (let index = 0; index < names.length; index++) {
        const field = object[names[index]]
        if (field === undefined) continue
        const before = writer.length
        if (codecs[index].write(field, writer)) {
          mask |= 1 << index
        } else {
          writer.length = before
          ;(others ??= {})[names[index]] = field
        }
      }
      for (const name in object) if (!indexes.has(name) && object[name] !== undefined) (others ??= {})[name] = object[name]
      if (others && ascii.write(asciiJson(others), writer)) mask |= othersBit
      for (let at = 0; at < maskLength; at++) writer.patch(start + at, (mask >> (7 * at)) & 127)
      return true
    },
    read(reader) {
      let mask = 0
      for (let at = 0; at < maskLength; at++) mask |= reader.byte() << (7 * at)
      if (mask >= othersBit * 2) throw new Error('it has an unknown field')
      const object: Record<string, unknown> = {}
      for (let index = 0; index < names.length; index++) if (mask & (1 << index)) object[names[index]] = codecs[index].read(reader)
      return mask & othersBit ? Object.assign(object, JSON.parse(ascii.read(reader) as string)) : object
    }
  }
}
