import { isIPv6 } from 'node:net'
import { codeOf } from '../../errors.js'

const SHORTAGES = new Set(['EMFILE', 'ENFILE', 'ENOBUFS', 'ENOMEM', 'EAI_MEMORY', 'EADDRNOTAVAIL'])

/** Whether a connection failed because this machine or process has run out of files, ports or memory. */
export function isShortage(error: unknown): boolean {
  if (!(error instanceof Error)) return false
  if (error instanceof AggregateError) return error.errors.some(isShortage)
  const code = codeOf(error) ?? ''
  // A machine without IPv6 says this of every IPv6 address, and waiting does not mend that.
  if (code === 'EADDRNOTAVAIL' && isIPv6((error as { address?: string }).address ?? '')) return false
  return SHORTAGES.has(code) || isShortage(error.cause)
}
