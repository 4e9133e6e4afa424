import { z } from 'zod'
import { count, duration, peerId, size, timeout } from '../values.js'

const concurrency = count.describe(
  'Entry chunks fetched at once from one publisher. With a list of its chain, up to 8 times as many, and as many advertisements; 1 turns lists off.'
)
const requestsPerSecond = z.number().min(0).describe('Requests a second to one publisher; 0 means no limit.')
const pollAfter = duration.describe('A publisher that has been silent this long is asked for its head.')
const pollRetry = duration.describe('How often a publisher that does not answer its poll is asked again.')
const hideAfter = duration.describe('A provider is left out of answers once its polls have failed for this long.')
const removeAfter = duration.describe(
  'A provider is deleted, and polled no more, once its polls have failed for this long. Without it, silence deletes nothing.'
)
const quota = z.int().min(0)

export const ingest = z.strictObject({
  enabled: z.boolean().default(true).describe('`false` makes a find-only node.'),
  concurrency: concurrency.default(4),
  requestsPerSecond: requestsPerSecond.default(0),
  retryFirst: duration.prefault('500ms').describe('The wait before the first retry. It doubles with each failure, with jitter.'),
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
      'Settings for one provider or publisher: `{"peer": ID}` with any of `concurrency`, `requestsPerSecond`, `pollAfter`, `pollRetry`, `hideAfter` and `removeAfter`.'
    ),
  workers: z.int().min(0).default(0).describe('Threads that fetch, check and decode blocks; 0 means one for every two cores, from 2 to 8.')
})

export const policy = z.strictObject({
  allow: z.boolean().default(true).describe('Whether a peer that is not listed in `except` may publish and provide.'),
  except: z.array(peerId).default([]).describe('Peers for which the opposite of `allow` holds.'),
  thirdParties: z
    .boolean()
    .default(true)
    .describe('Whether any peer may publish for another provider. Once a provider has signed for itself, only what it signed counts.'),
  trustedPublishers: z
    .array(peerId)
    .default([])
    .describe("Peers that may publish for any provider, also beside that provider's own chain."),
  quota: quota.default(0).describe('Live entries of one publisher, beyond which its further entries wait. 0: no quota.'),
  quotas: z
    .array(z.strictObject({ peer: peerId, quota }))
    .default([])
    .describe('Publishers with a quota of their own, or none: `{"peer": ID, "quota": N}`.'),
  dialPrivate: z.boolean().default(false).describe('Dial private and loopback addresses whoever announced them.')
})

export const limits = z.strictObject({
  blockSize: size.prefault('16MiB').describe('One block, after decompression.'),
  announceSize: size.prefault('1MiB').describe('One announce or registration.'),
  chunks: count.default(65_536).describe('Entry chunks or HAMT blocks in one advertisement.'),
  nesting: count.default(64).describe('Depth of lists and maps in a block, and of a HAMT.'),
  addresses: count.default(256).describe('Addresses that are kept of one advertisement, extended provider entry or announce.'),
  extendedProviders: count.default(256).describe('Extended providers that are kept of one advertisement.'),
  redirects: z.int().min(0).default(5).describe('Redirects followed for one request.'),
  bytesInFlight: size.prefault('128MiB').describe('Bytes being received over all publishers.'),
  strangers: count
    .default(1000)
    .describe('Publishers that have never served a valid advertisement. The one that has failed longest makes room for a new one.'),
  providersPerPublisher: count.default(1000).describe('Providers that one chain may name.'),
  stallTimeout: timeout.prefault('30s').describe('How long a publisher may send nothing.'),
  minRate: size.prefault('1KiB').describe('Bytes a second, averaged over `stallTimeout`, below which a response is a trickle.')
})
