/** Takes a value that has the wrong JSON type or case but only one meaning, such as `"300"` or `"WARN"`. */
import type { Shape } from './keys.js'

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}

function fromText({ type, enum: choices }: Shape, written: string): unknown {
  const text = written.trim().toLowerCase()
  if (choices) return choices.find((choice) => choice.toLowerCase() === text) ?? written
  if (type === 'boolean' && /^(true|yes|on|1)$/.test(text)) return true
  if (type === 'boolean' && /^(false|no|off|0)$/.test(text)) return false
  // "1.000" is a thousand in much of the world.
  const isNumber = text !== '' && !Number.isNaN(Number(text)) && !/^[1-9]\d{0,2}\.000$/.test(text)
  return (type === 'number' || type === 'integer') && isNumber ? Number(text) : written
}

/** The value as `shape` wants it. One with no single meaning is passed on as it is, for the schema to refuse. */
export function plainValue(shape: Shape | undefined, value: unknown): unknown {
  if (shape === undefined) return value
  if (shape.type === 'array') {
    const list = typeof value === 'string' ? value.split(/[\s,]+/).filter(Boolean) : isObject(value) ? [value] : value
    return Array.isArray(list) ? list.map((item) => plainValue(shape.items, item)) : list
  }
  if (typeof value === 'string') return fromText(shape, value)
  if (shape.type === 'boolean' && (value === 0 || value === 1)) return value === 1
  if (!isObject(value)) return value
  const entries = Object.entries(value).flatMap(([key, each]) => {
    const inner = shape.properties?.[key]
    // Go and YAML write an empty list or section as null. Elsewhere null could mean "none" as well as "the default".
    return each === null && (inner?.type === 'array' || inner?.type === 'object') ? [] : [[key, plainValue(inner, each)]]
  })
  return Object.fromEntries(entries)
}
