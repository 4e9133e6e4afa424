import type { IngestConfig } from './settings.js'

/** The longest `Retry-After` that is honoured in full. */
export const MAX_RETRY_AFTER_MS = 3_600_000

/**
 * The wait after so many failures in a row. It doubles with each. `chance` lies in [0, 1), and keeps publishers that failed
 * together from being retried together.
 */
export function backoff({ retryFirst, retryMax }: Pick<IngestConfig, 'retryFirst' | 'retryMax'>, failures: number, chance: number): number {
  return Math.round(Math.min(retryMax, retryFirst * 2 ** Math.min(Math.max(failures - 1, 0), 40)) * (0.75 + chance / 2))
}
