/** Protobuf fields by number, for libp2p's keys, envelopes and peer records. libp2p's own readers parse the key anew for each envelope. */
import { reader, writer } from 'protons-runtime'
import { NO_BYTES } from '../bytes.js'
import { malformed, ProtocolError } from '../errors.js'

const VARINT = 0
const BYTES = 2

export class Message {
  readonly #fields: { number: number; value: Uint8Array | bigint }[] = []

  /** Refuses a message of more than `mostFields` fields. */
  constructor(what: string, bytes: Uint8Array, mostFields = 32) {
    const input = reader(bytes)
    try {
      for (let count = 0; count < mostFields && input.pos < input.len; count++) {
        const tag = input.uint32()
        const [number, type] = [tag >>> 3, tag & 7]
        if (type === VARINT) this.#fields.push({ number, value: input.uint64() })
        else if (type === BYTES) this.#fields.push({ number, value: input.bytes() })
        else input.skipType(type)
      }
      if (input.pos > input.len) throw new Error('its last field is cut')
    } catch (error) {
      throw malformed(`${what} is not valid protobuf`, error)
    }
    if (input.pos < input.len) throw new ProtocolError('ERR_LIMIT', `${what} has more than ${mostFields} fields`)
  }

  repeated(number: number): Uint8Array[] {
    return this.#fields
      .filter((field) => field.number === number)
      .map((field) => field.value)
      .filter((value) => typeof value !== 'bigint')
  }

  bytes(number: number): Uint8Array {
    const field = this.#fields.findLast((each) => each.number === number && typeof each.value !== 'bigint')
    return (field?.value as Uint8Array | undefined) ?? NO_BYTES
  }

  integer(number: number): bigint {
    const value = this.#fields.findLast((field) => field.number === number)?.value
    return typeof value === 'bigint' ? value : 0n
  }
}

/** In memory of its own, never a slice of Node's shared pool. */
export function encodeMessage(fields: Record<number, Uint8Array | number>): Uint8Array {
  const output = writer()
  for (const [number, value] of Object.entries(fields)) {
    if (typeof value === 'number') output.uint32(Number(number) * 8 + VARINT).uint32(value)
    else output.uint32(Number(number) * 8 + BYTES).bytes(value)
  }
  return new Uint8Array(output.finish())
}
