/** The schema as a flat list of keys: for the environment, for suggestions and for the reference page. */
import { z } from 'zod'
import { nearest } from '../options.js'
import { configSchema } from './schema.js'

export interface Shape {
  type?: string
  enum?: string[]
  description?: string
  default?: unknown
  properties?: Record<string, Shape>
  items?: Shape
}

export interface ConfigKey extends Shape {
  section: string
  name: string
  variable: string
}

export const configShape = z.toJSONSchema(configSchema, { io: 'input', unrepresentable: 'any' }) as Shape

export const configKeys: ConfigKey[] = Object.entries(configShape.properties ?? {}).flatMap(([section, { properties }]) =>
  Object.entries(properties ?? {}).map(([name, shape]) => ({
    ...shape,
    section,
    name,
    variable: `IPNID_${section}_${name.replaceAll(/[A-Z]/g, '_$&')}`.toUpperCase()
  }))
)

/** The right key for `wrong`, which was found under `path`: its own name in another section, or else its nearest neighbour. */
export function suggestKey(path: PropertyKey[], wrong: string): string {
  let shape: Shape | undefined = configShape
  for (const step of path) shape = typeof step === 'number' ? shape?.items : shape?.properties?.[String(step)]
  const neighbour = nearest(wrong, Object.keys(shape?.properties ?? {}))
  const bare = wrong.replaceAll(/[-_\s]/g, '').toLowerCase()
  const misplaced = configKeys.find(({ section, name }) => [name, `${section}.${name}`].some((key) => key.toLowerCase() === bare))
  if (misplaced && neighbour.toLowerCase() !== bare) return `"${misplaced.name}" inside "${misplaced.section}"`
  return `"${[...path, neighbour].join('.')}"`
}
