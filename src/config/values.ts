/** The kinds of value that the sections of the schema share. */
import { z } from 'zod'
import { normalPeerId } from '../protocol/peer/peer-id.js'

const MILLISECONDS = unitsOf({
  'ms msec millisecond milliseconds': 1,
  's sec secs second seconds': 1e3,
  'm min mins minute minutes': 6e4,
  'h hr hrs hour hours': 36e5,
  'd day days': 864e5,
  'w week weeks': 6048e5
})
const BYTES = unitsOf({
  'b byte bytes': 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  tb: 1e12,
  'kib ki': 2 ** 10,
  'mib mi': 2 ** 20,
  'gib gi': 2 ** 30,
  'tib ti': 2 ** 40
})

/** Each key holds the names of one unit. */
function unitsOf(table: Record<string, number>): Record<string, number> {
  return Object.fromEntries(Object.entries(table).flatMap(([names, value]) => names.split(' ').map((name) => [name, value])))
}

/** The sum of terms such as `1h30m`, or NaN. */
function sumOfTerms(text: string, units: Record<string, number>): number {
  const compact = text.replaceAll(/\s/g, '').toLowerCase()
  if (compact === '0') return 0
  if (!/^(\d+(\.\d+)?[a-z]+)+$/.test(compact)) return NaN
  let sum = 0
  for (const [, amount, unit] of compact.matchAll(/([\d.]+)([a-z]+)/g)) sum += Number(amount) * units[unit]
  return Math.round(sum)
}

/** Milliseconds, written as `30s` or `1h30m`. A bare number is refused: its unit would be a guess. */
export const duration = z
  .string({ error: 'must be a duration with its unit, such as "30s" or "24h"' })
  .transform((text) => sumOfTerms(text, MILLISECONDS))
  .refine((value) => value > 0, 'must be a duration above zero with its unit, such as "30s" or "24h"')

/** A duration for a timer. Node would fire one of over 24.8 days at once, so it is cut to that. */
export const timeout = duration.transform((value) => Math.min(value, 2 ** 31 - 1))

/** Bytes, written as a number or as `16MiB`. */
export const size = z
  .union([z.string(), z.number()], { error: 'must be a size such as "16MiB"' })
  .transform((value) => (String(value).trim() === '' || Number.isNaN(Number(value)) ? sumOfTerms(String(value), BYTES) : Number(value)))
  .refine((value) => Number.isInteger(value) && value >= 0, 'must be a size such as "16MiB"')

export const count = z.int().min(1)

/** A peer ID in either spelling, yielded as base58. */
export const peerId = z.string().transform((text, context) => {
  const id = text.trim()
  try {
    return normalPeerId(id)
  } catch {
    context.addIssue({ code: 'custom', message: `${JSON.stringify(text)} is not a peer ID` })
    return z.NEVER
  }
})
