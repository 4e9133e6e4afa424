/** As much protobuf as libp2p's keys, envelopes and peer records need. Its own readers parse the key anew for each envelope. */
import { join, NO_BYTES, varintBytes } from './bytes.js'
import { ProtocolError } from './errors.js'

const VARINT = 0
const FIXED_64 = 1
const BYTES = 2
const FIXED_32 = 5

export class Message {
  readonly #fields: { number: number; value: Uint8Array | bigint }[] = []

  /** Refuses a message of more than `mostFields` fields. */
  constructor(what: string, bytes: Uint8Array, mostFields = 32) {
    let offset = 0
    const refuse = (): never => {
      throw new ProtocolError('ERR_MALFORMED', `${what} is not valid protobuf`)
    }
    const varint = (): bigint => {
      for (let value = 0n, shift = 0n; offset < bytes.length && shift < 70n; shift += 7n) {
        value |= BigInt(bytes[offset] & 0x7f) << shift
        if (bytes[offset++] < 0x80) return BigInt.asUintN(64, value)
      }
      return refuse()
    }
    const take = (length: number): Uint8Array => (offset + length > bytes.length ? refuse() : bytes.subarray(offset, (offset += length)))

    for (let count = 1; offset < bytes.length; count++) {
      if (count > mostFields) throw new ProtocolError('ERR_LIMIT', `${what} has more than ${mostFields} fields`)
      const tag = Number(varint())
      const number = Math.floor(tag / 8)
      if (tag % 8 === VARINT) this.#fields.push({ number, value: varint() })
      else if (tag % 8 === BYTES) this.#fields.push({ number, value: take(Number(varint())) })
      else take(tag % 8 === FIXED_64 ? 8 : tag % 8 === FIXED_32 ? 4 : refuse())
    }
  }

  repeated(number: number): Uint8Array[] {
    return this.#fields
      .filter((field) => field.number === number)
      .map((field) => field.value)
      .filter((value) => typeof value !== 'bigint')
  }

  bytes(number: number): Uint8Array {
    return this.repeated(number).at(-1) ?? NO_BYTES
  }

  integer(number: number): bigint {
    const value = this.#fields.findLast((field) => field.number === number)?.value
    return typeof value === 'bigint' ? value : 0n
  }
}

export function encodeMessage(fields: Record<number, Uint8Array | number>): Uint8Array {
  return join(
    Object.entries(fields).flatMap(([number, value]) =>
      typeof value === 'number'
        ? [varintBytes(Number(number) * 8 + VARINT), varintBytes(value)]
        : [varintBytes(Number(number) * 8 + BYTES), varintBytes(value.length), value]
    )
  )
}
