/** The schema as a flat list of keys: for the environment, for suggestions and for the reference page. */
import { z } from 'zod'
import { IpnidError } from '../errors.js'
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

interface ConfigKey extends Shape {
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

/** Kubernetes sets such variables for every service, and one may well be named ipnid-admin. */
const SERVICE_LINK = /_(PORT(_\d+_\w+)?|SERVICE_HOST|SERVICE_PORT\w*)$/

/** Text is passed on as it is, to be read by its key's type as text in the file is. */
function valueOf({ type, variable }: ConfigKey, text: string): unknown {
  if (type !== 'array' || !text.startsWith('[')) return text
  try {
    return JSON.parse(text)
  } catch {
    throw new IpnidError('ERR_CONFIG', `${variable} must be a JSON list, or values with commas between them`)
  }
}

/** The settings among `IPNID_<SECTION>_<KEY>` variables. An empty variable counts as unset. */
export function fromEnvironment(env: NodeJS.ProcessEnv): Record<string, Record<string, unknown>> {
  const settings: Record<string, Record<string, unknown>> = {}
  for (const [variable, value] of Object.entries(env)) {
    const text = value?.trim()
    if (!text) continue
    const key = configKeys.find((each) => each.variable === variable)
    if (key) {
      settings[key.section] = { ...settings[key.section], [key.name]: valueOf(key, text) }
    } else if (variable.startsWith('IPNID_') && variable !== 'IPNID_PATH' && !SERVICE_LINK.test(variable)) {
      const right = nearest(variable, ['IPNID_PATH', ...configKeys.map((each) => each.variable)])
      throw new IpnidError('ERR_CONFIG', `unknown variable ${variable}; did you mean ${right}?`)
    }
  }
  return settings
}
