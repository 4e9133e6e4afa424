/** The first wait and the longest, in milliseconds. */
export interface Waits {
  retryFirst: number
  retryMax: number
}

/**
 * The wait after so many failures in a row. It doubles with each. `chance` lies in [0, 1), and keeps what failed
 * together from being retried together.
 */
export function backoff({ retryFirst, retryMax }: Waits, failures: number, chance = Math.random()): number {
  return Math.round(Math.min(retryMax, retryFirst * 2 ** Math.min(Math.max(failures - 1, 0), 40)) * (0.75 + chance / 2))
}
