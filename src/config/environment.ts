import { IpnidError } from '../errors.js'
import { nearest } from '../options.js'
import { configKeys, type ConfigKey } from './keys.js'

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
