import type { Directory } from '../catalog/directory.js'
import type { Config } from '../config/schema.js'

type IngestConfig = Config['ingest']

/** The settings for these peers: each key from the first of them that overrides it. */
export function settingsFor(config: IngestConfig, peers: string[]): IngestConfig {
  if (config.overrides.length === 0) return config
  return Object.assign(
    { ...config },
    ...peers.toReversed().flatMap((id) => config.overrides.filter(({ peer }) => peer === id))
  ) as IngestConfig
}

/** A publisher takes the overrides of its providers where it has none of its own. */
export function publisherSettings(config: IngestConfig, directory: Directory, publisher: string): IngestConfig {
  if (config.overrides.length === 0) return config
  return settingsFor(config, [publisher, ...directory.claimsOfPublisher(publisher).map(({ provider }) => provider)])
}

/** Doubles with each failure; the jitter keeps publishers that failed together from being retried together. */
export function backoff({ retryFirst, retryMax }: IngestConfig, failures: number): number {
  return Math.round(Math.min(retryMax, retryFirst * 2 ** Math.min(failures - 1, 40)) * (0.75 + Math.random() / 2))
}
