/** Tells when the daemon nears `limits.memory`. A program that embeds ipnid has no such watch, as its other memory is not ipnid's. */
import { openSync, readSync } from 'node:fs'
import type { Logger } from '../../src/log.js'

const MIB = 2 ** 20
/** What the work that is under way may still take, once ingest is at its slowest. It begins to slow at twice that distance. */
const MARGIN = { share: 1 / 12, most: 96 * MIB }
const WARN_FROM = 0.5
const READING_LASTS_MS = 20
const WARN_EVERY_MS = 600_000

/** Mapped files are page cache, which the system takes back. Only Linux tells them from the rest. */
function ownMemoryReader(): () => number {
  try {
    // It stays open, as a busy node may have no descriptor left.
    const fd = openSync('/proc/self/status', 'r')
    const bytes = Buffer.alloc(4096)
    return () => {
      const kib = /^RssAnon:\s*(\d+)/m.exec(bytes.toString('latin1', 0, readSync(fd, bytes, 0, bytes.length, 0)))?.[1]
      return kib ? Number(kib) * 1024 : process.memoryUsage.rss()
    }
  } catch {
    return () => process.memoryUsage.rss()
  }
}

/** The result gives the shortage, from 0 to 1. Only ingest asks, so an idle node reads nothing. */
export function watchMemory(bound: number, logger: Logger, read = ownMemoryReader(), now = () => performance.now()): () => number {
  const margin = Math.min(bound * MARGIN.share, MARGIN.most)
  let shortage = 0
  let readAt = -Infinity
  let warnedAt = -Infinity
  return () => {
    if (now() - readAt < READING_LASTS_MS) return shortage
    readAt = now()
    const used = read()
    shortage = Math.max(0, Math.min(1, 2 - (bound - used) / margin))
    if (shortage > WARN_FROM && readAt - warnedAt > WARN_EVERY_MS) {
      warnedAt = readAt
      logger.warn({ usedMiB: Math.round(used / MIB), boundMiB: Math.round(bound / MIB) }, 'ingest is slowed to keep within limits.memory')
    }
    return shortage
  }
}
