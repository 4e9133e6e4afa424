import { pino, stdTimeFunctions, type Logger } from 'pino'
import type { Config } from '../../src/config/schema.js'
import { safeText } from '../output.js'

/** Writes to standard error. */
export async function createLogger({ level, format }: Config['log']): Promise<Logger> {
  const options = {
    level,
    base: undefined,
    timestamp: stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) }
  }
  // Whoever read the log may be gone; the indexer goes on.
  process.stderr.on('error', () => {})
  if (format === 'json' || (format === 'auto' && !process.stderr.isTTY)) {
    return pino(options, { write: (line) => process.stderr.write(`${safeText(line.trimEnd())}\n`) })
  }

  const { prettyFactory } = await import('pino-pretty')
  const pretty = prettyFactory({
    singleLine: true,
    translateTime: 'SYS:HH:MM:ss',
    colorize: process.stderr.isTTY && process.stderr.hasColors()
  })
  const defused = (_: string, value: unknown): unknown => (typeof value === 'string' ? safeText(value) : value)
  return pino(options, { write: (line) => process.stderr.write(pretty(JSON.parse(line, defused))) })
}
