import type { ResidentRecords } from '../catalog/records/resident-records.js'
import type { Config } from '../config/schema.js'

export type IngestConfig = Config['ingest']

/** The longest `Retry-After` that is honoured in full. */
export const MAX_RETRY_AFTER_MS = 3_600_000

/** The settings for these peers: each key from the first of them that overrides it. */
export function settingsFor(config: IngestConfig, peers: string[]): IngestConfig {
  if (config.overrides.length === 0) return config
  return Object.assign(
    { ...config },
    ...peers.toReversed().flatMap((id) => config.overrides.filter(({ peer }) => peer === id))
  ) as IngestConfig
}

/** A publisher takes the overrides of its providers where it has none of its own. */
export function publisherSettings(config: IngestConfig, resident: ResidentRecords, publisher: string): IngestConfig {
  if (config.overrides.length === 0) return config
  return settingsFor(config, [publisher, ...resident.claimsOfPublisher(publisher).map(({ provider }) => provider)])
}
