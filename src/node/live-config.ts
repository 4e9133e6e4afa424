import { isDeepStrictEqual } from 'node:util'
import type { Config } from '../config/schema.js'
import { Serial } from '../util/serial.js'

/** The keys that are read only at the start. */
const NEEDS_RESTART =
  /^(listen\.|p2p\.|cql\.|store\.(?!minFreeDisk)|find\.(readerPrivacy|threads)|ingest\.(enabled|workers)|limits\.memory|log\.format)/

type Sections = Record<string, Record<string, unknown>>

/** The configuration after a reload: `loaded`, except that keys which need a restart keep their running values. */
export function reloaded(running: Config, loaded: Config): { config: Config; applied: string[]; needRestart: string[] } {
  const { memory, ...sections } = structuredClone(loaded)
  // The memory is divided once, at the start.
  const isDerived = (key: string): boolean => memory?.derived.includes(key) && running.memory.derived.includes(key)
  const applied: string[] = []
  const needRestart: string[] = []
  for (const [name, section] of Object.entries(sections as Sections)) {
    const before = running[name as keyof typeof sections] as Sections[string]
    for (const key of Object.keys({ ...before, ...section }).filter((each) => !isDeepStrictEqual(section[each], before[each]))) {
      const waits = NEEDS_RESTART.test(`${name}.${key}`)
      if (!isDerived(`${name}.${key}`)) (waits ? needRestart : applied).push(`${name}.${key}`)
      if (waits || isDerived(`${name}.${key}`)) section[key] = before[key]
    }
  }
  const derived = memory?.derived.filter((key) => !needRestart.includes(key))
  return { config: { ...sections, memory: { ...running.memory, derived } }, applied, needRestart }
}

/** The one holder of a running node's configuration. */
export class LiveConfig {
  /** Parts call this whenever they need a setting, so that a reload takes effect. */
  readonly get = (): Config => this.current
  private readonly listeners: ((config: Config) => void)[] = []
  private readonly turns = new Serial()

  constructor(
    private current: Config,
    private readonly load: () => Promise<Config>
  ) {}

  onReload(listener: (config: Config) => void): void {
    this.listeners.push(listener)
  }

  /**
   * Loads the configuration again. `prepare` does all that can fail, and returns the step that tells the parts of the change.
   * So a reload that fails has changed nothing.
   */
  reload(prepare: (next: Config) => () => Promise<unknown>): Promise<{ applied: string[]; needRestart: string[] }> {
    return this.turns.run(async () => {
      const { config, ...changes } = reloaded(this.current, await this.load())
      const commit = prepare(config)
      this.current = config
      for (const listener of this.listeners) listener(config)
      await commit()
      return changes
    })
  }
}
