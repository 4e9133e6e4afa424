import { hash, timingSafeEqual } from 'node:crypto'

/** Compares in constant time. An empty or absent token matches nothing. */
export function isToken(given: string | undefined, token: string | undefined): boolean {
  return !!given && !!token && timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', token, 'buffer'))
}
