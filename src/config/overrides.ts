/** The settings that a node has from variables, flags or options, and not from its `config.json`. */
import { isDeepStrictEqual } from 'node:util'
import { withoutLogin } from '../errors.js'
import { parseJsonc } from './jsonc.js'
import { configKeys, fromEnvironment } from './keys.js'
import { plainValue } from './plain-values.js'
import type { ConfigInput } from './schema.js'
import { decodeText } from './text.js'

/** As `loadConfig` takes them. */
export interface Overrides {
  env?: NodeJS.ProcessEnv
  overrides?: ConfigInput
}

type Sections = Record<string, Record<string, unknown> | undefined>

/** Whoever gives one of these outside the file means to keep it off the disk. */
const SECRETS = /^(token|password|s3AccessKey|s3SecretKey)$/

const hasLogin = (value: unknown): boolean => [value].flat().some((each) => typeof each === 'string' && withoutLogin(each) !== each)
const commented = (text: string): string => `${text.trimEnd().replaceAll(/^/gm, '// ')}\n`

function parsed(file: Buffer): Sections | undefined {
  try {
    return parseJsonc(file, 'config.json') as Sections
  } catch {
    return undefined
  }
}

/** A `config.json` that gives, alone, what `file` gives with the overrides. Secrets are only named. Absent if `file` needs no change. */
export function withOverrides(file: Buffer, { env = {}, overrides = {} }: Overrides): string | undefined {
  const written = parsed(file)
  const merged = { ...written }
  const variables = fromEnvironment(env) as Sections
  const [taken, secrets]: string[][] = [[], []]
  for (const key of configKeys) {
    const { section, name } = key
    const value = plainValue(key, (overrides as Sections)[section]?.[name] ?? variables[section]?.[name])
    if (value === undefined || isDeepStrictEqual(value, written?.[section]?.[name])) continue
    const isSecret = SECRETS.test(name) || hasLogin(value)
    ;(isSecret ? secrets : taken).push(`${section}.${name}`)
    if (!isSecret) merged[section] = { ...merged[section], [name]: value }
  }
  if (taken.length + secrets.length === 0) return undefined
  const notes = [
    taken.length > 0 ? `// From the node's flags and variables: ${taken.join(', ')}\n` : '',
    secrets.length > 0 ? `// Left out as secret, and to be given again: ${secrets.join(', ')}\n` : ''
  ].join('')
  const settings = `${JSON.stringify(merged, undefined, 2)}\n`
  // A file that was spoilt after the start stays so, or the restored node would run without what it holds.
  if (!written) return `${file.toString()}\n${notes}${commented(settings)}`
  return `${notes}${settings}\n// The node's own config.json:\n${commented(decodeText(file))}`
}
