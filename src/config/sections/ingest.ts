import { z } from 'zod'
import { LEAST_MEMORY } from '../memory.js'
import { count, duration, peerId, size, timeout } from '../values.js'

const concurrency = count.describe(
  'Entry chunks fetched at once from one publisher; up to 8 times as many with a list of its chain. 1 turns lists off.'
)
const requestsPerSecond = z.number().min(0).describe('Requests a second to one publisher. 0: no limit.')
const pollAfter = duration.describe('A publisher that is silent this long is polled for its head.')
const pollRetry = duration.describe('How often a failed poll is repeated.')
const hideAfter = duration.describe('After this long of failed polls, its providers leave the answers until it is back.')
const removeAfter = duration.describe(
  'After this long of failed polls, its providers are deleted and polling ends. Without it, silence deletes nothing.'
)
const quota = z.int().min(0)

export const ingest = z.strictObject({
  enabled: z.boolean().default(true).describe('`false` makes a find-only node.'),
  concurrency: concurrency.default(4),
  requestsPerSecond: requestsPerSecond.default(0),
  retryFirst: duration.prefault('500ms').describe('The first wait before a retry. Each failure doubles it.'),
  retryMax: duration.prefault('10m').describe('The longest wait between retries.'),
  pollAfter: pollAfter.prefault('24h'),
  pollRetry: pollRetry.prefault('5h'),
  hideAfter: hideAfter.prefault('168h'),
  removeAfter: removeAfter.optional(),
  overrides: z
    .array(
      z.strictObject({ concurrency, requestsPerSecond, pollAfter, pollRetry, hideAfter, removeAfter }).partial().extend({ peer: peerId })
    )
    .default([])
    .describe(
      'For one provider or publisher: `{"peer": ID}` with `concurrency`, `requestsPerSecond`, `pollAfter`, `pollRetry`, `hideAfter` or `removeAfter`.'
    ),
  workers: z
    .int()
    .min(0)
    .default(0)
    .describe('Threads that fetch and check blocks. 0: one for every two cores, from 2 to 8, as memory allows.')
})

export const policy = z.strictObject({
  allow: z.boolean().default(true).describe('Whether peers that are not in `policy.except` may publish and provide.'),
  except: z.array(peerId).default([]).describe('Peers for which the opposite holds.'),
  thirdParties: z.boolean().default(true).describe('Whether any peer may publish for another provider.'),
  trustedPublishers: z.array(peerId).default([]).describe('Peers that may publish for any provider, even one that signs for itself.'),
  quota: quota.default(0).describe('Live entries of one publisher, beyond which further ones wait. 0: no quota.'),
  quotas: z
    .array(z.strictObject({ peer: peerId, quota }))
    .default([])
    .describe('Quotas of single publishers: `{"peer": ID, "quota": N}`.'),
  dialPrivate: z.boolean().default(false).describe('Dial private and loopback addresses whoever announced them.')
})

/** As a command has them that reads a chain by itself. */
export const limits = z.strictObject({
  blockSize: size.prefault('16MiB').describe("One block, after decompression. A larger one's request fails."),
  announceSize: size.prefault('1MiB').describe('One announce, or any other request body but a batch.'),
  chunks: count.default(65_536).describe('Chunks or HAMT blocks of one advertisement. One with more is skipped.'),
  nesting: count.default(64).describe("Depth of a block's lists and maps (512 at most), and of a HAMT. A deeper advertisement is skipped."),
  addresses: count.default(256).describe('Addresses kept of one advertisement, extended provider or announce.'),
  extendedProviders: count.default(256).describe('Extended providers kept of one advertisement.'),
  redirects: z.int().min(0).default(5).describe('Redirects followed for one request.'),
  bytesInFlight: size.prefault('128MiB'),
  strangers: count
    .default(1000)
    .describe(
      'Publishers that have never served a valid advertisement. The oldest that had nothing valid, failed three times or has no retry due in 5 seconds makes room; with none, a new one gets 429. It also bounds peers that have only registered.'
    ),
  providersPerPublisher: count.default(1000).describe('Providers that one chain may name. Advertisements for others are skipped.'),
  stallTimeout: timeout.prefault('30s').describe('How long a publisher may send nothing.'),
  minRate: size.prefault('1KiB').describe('Bytes a second, over `stallTimeout`, below which a response is cut. Total time has no limit.')
})

export const nodeLimits = limits.extend({
  bytesInFlight: size
    .optional()
    .describe(
      'Bytes of all unfinished responses, by default up to 128 MiB. Beyond it, the one that has held the most for longest is cut and retried.'
    ),
  memory: size
    .refine((bytes) => bytes >= LEAST_MEMORY, `must be at least ${LEAST_MEMORY / 2 ** 20}MiB`)
    .optional()
    .describe("The node's memory, without page cache. Every part takes its share. By default half of the machine's or the container's.")
})
