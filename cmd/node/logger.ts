import { createRequire } from 'node:module'
import type pino from 'pino'
import type pinoPretty from 'pino-pretty'
import type { Config } from '../../src/config/schema.js'
import type { Logger } from '../../src/log.js'
import { safeText } from '../output.js'

const require = createRequire(import.meta.url)

function createPino({ level, format }: Config['log']): pino.Logger {
  const create = require('pino') as typeof pino
  const options = {
    level,
    base: undefined,
    timestamp: create.stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) }
  }
  // Whoever read the log may be gone; the indexer goes on.
  process.stderr.on('error', () => {})
  if (format === 'json' || (format === 'auto' && !process.stderr.isTTY)) {
    return create(options, { write: (line) => process.stderr.write(`${safeText(line.trimEnd())}\n`) })
  }

  const pretty = (require('pino-pretty') as typeof pinoPretty).prettyFactory({
    singleLine: true,
    translateTime: 'SYS:HH:MM:ss',
    colorize: process.stderr.isTTY && process.stderr.hasColors()
  })
  const defused = (_: string, value: unknown): unknown => (typeof value === 'string' ? safeText(value) : value)
  return create(options, { write: (line) => process.stderr.write(pretty(JSON.parse(line, defused))) })
}

/** Writes to standard error. The first answer does not wait for pino, which is loaded by the first line or by `load`. */
export function createLogger(config: Config['log']): Logger & { level: string; load: () => pino.Logger } {
  let loaded: pino.Logger | undefined
  const load = (): pino.Logger => (loaded ??= createPino(config))
  return {
    debug: (fields, message) => load().debug(fields, message),
    info: (fields, message) => load().info(fields, message),
    warn: (fields, message) => load().warn(fields, message),
    error: (fields, message) => load().error(fields, message),
    get level() {
      return load().level
    },
    set level(level) {
      load().level = level
    },
    load
  }
}
