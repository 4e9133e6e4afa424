/** Readers of decoded IPLD values. Each returns its argument, typed, or names the field that is wrong. */
import { CID } from 'multiformats/cid'
import { ProtocolError } from '../errors.js'

type Reader<T> = (value: unknown, name: string) => T

function reader<T>(kind: string, fits: (value: unknown) => boolean): Reader<T> {
  return (value, name) => {
    if (fits(value)) return value as T
    throw new ProtocolError('ERR_MALFORMED', value === undefined ? `${name} is missing` : `${name} is not ${kind}`)
  }
}

export function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype
}

export const asMap = reader<Record<string, unknown>>('a map', isMap)
export const asList = reader<unknown[]>('a list', Array.isArray)
export const asString = reader<string>('a string', (value) => typeof value === 'string')
export const asBoolean = reader<boolean>('a boolean', (value) => typeof value === 'boolean')
export const asBytes = reader<Uint8Array>('bytes', (value) => value instanceof Uint8Array)
export const asLink = reader<CID>('a link', (value) => value instanceof CID)

export function listOf<T>(read: Reader<T>, value: unknown, name: string): T[] {
  const item = `an item of ${name}`
  return asList(value, name).map((each) => read(each, item))
}

/** Go writes null where others leave a field out. */
export function optional<T>(read: Reader<T>, value: unknown, name: string): T | undefined {
  return value === undefined || value === null ? undefined : read(value, name)
}
