import type { Response } from './exchange.js'
import { FetchError } from '../transport.js'

const LONGEST_RETRY_AFTER_MS = 24 * 3600 * 1000

/** A `Retry-After` of seconds or a date, as milliseconds from now. */
export function parseRetryAfter(header: string | undefined): number | undefined {
  const value = header?.trim() ?? ''
  const wait = /^\d+$/.test(value) ? Number(value) * 1000 : /^[A-Z]/.test(value) ? Date.parse(value) - Date.now() : NaN
  return Number.isNaN(wait) ? undefined : Math.min(Math.max(wait, 0), LONGEST_RETRY_AFTER_MS)
}

export function statusError(name: string, response: Response): FetchError {
  const { status } = response
  if (status === 404 || status === 410 || status === 204) return new FetchError('ERR_NOT_SERVED', `${name} is not served (HTTP ${status})`)
  return new FetchError('ERR_HTTP_STATUS', `HTTP ${status} for ${name}`, { retryAfter: parseRetryAfter(response.header('retry-after')) })
}
