import { isDeepStrictEqual } from 'node:util'
import type { Config } from '../config/schema.js'

/** The keys that are read only at the start. */
const NEEDS_RESTART = /^(listen\.|p2p\.|cql\.|store\.(?!minFreeDisk)|find\.readerPrivacy|ingest\.(enabled|workers)|log\.format)/

type Sections = Record<string, Record<string, unknown>>

/** The configuration after a reload: `loaded`, except that keys which need a restart keep their running values. */
export function reloaded(running: Config, loaded: Config): { config: Config; applied: string[]; needRestart: string[] } {
  const config = structuredClone(loaded)
  const applied: string[] = []
  const needRestart: string[] = []
  for (const [name, section] of Object.entries(config as Sections)) {
    const before = (running as Sections)[name]
    for (const key of Object.keys({ ...before, ...section }).filter((each) => !isDeepStrictEqual(section[each], before[each]))) {
      const waits = NEEDS_RESTART.test(`${name}.${key}`)
      ;(waits ? needRestart : applied).push(`${name}.${key}`)
      if (waits) section[key] = before[key]
    }
  }
  return { config, applied, needRestart }
}
