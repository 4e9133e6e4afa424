import { z } from 'zod'
import { count, duration, size } from '../values.js'

export const store = z.strictObject({
  location: z
    .string()
    .overwrite((text) => text.trim().replace(/^(level|memory|cql:)/i, (start) => start.toLowerCase()))
    .regex(/^(level|memory|cql:\/\/.+)$/, 'must be "level", "memory" or "cql://host:port/keyspace"')
    .default('level')
    .describe('`level` (LevelDB in the data folder), `memory`, or `cql://host:port/keyspace`.'),
  bufferSize: size.prefault('48MiB').describe('Memory in which postings gather for a run.'),
  filterMemory: size
    .prefault('512MiB')
    .describe(
      "Memory for the runs' filters and directories, at 1.6 bytes a posting. Each run left without a filter costs every lookup a read."
    ),
  scrubInterval: duration.prefault('7d').describe('How often the whole store is read in the background, to find damage.'),
  cachedRecords: count.default(100_000).describe('Decoded records kept for lookups.'),
  rowMemory: size
    .prefault('16MiB')
    .describe('Memory for the latest records that hits need, at about 60 bytes each. Their index adds a quarter.'),
  minFreeDisk: size.prefault('1GiB').describe('Ingest pauses while the disk has less room.')
})
