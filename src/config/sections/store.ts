import { z } from 'zod'
import { count, duration, size } from '../values.js'

export const store = z.strictObject({
  location: z
    .string()
    .overwrite((text) => text.trim().replace(/^(level|memory|cql:)/i, (start) => start.toLowerCase()))
    .regex(/^(level|memory|cql:\/\/.+)$/, 'must be "level", "memory" or "cql://host:port/keyspace"')
    .default('level')
    .describe('`level` (LevelDB in the data folder), `memory`, or `cql://host:port/keyspace`.'),
  bufferSize: size.prefault('48MiB').describe('Memory in which postings gather before they are written as a run.'),
  filterMemory: size
    .prefault('512MiB')
    .describe("Memory for the runs' filters and page directories, at 1.6 bytes a posting. The largest runs go without a filter."),
  scrubInterval: duration.prefault('7d').describe('The time in which the whole store is read once in the background, to find damage.'),
  cachedRecords: count.default(100_000).describe('Decoded records that are kept in memory because lookups ask for them often.'),
  rowMemory: size
    .prefault('16MiB')
    .describe(
      'Memory for the latest stored records that hits need, at about 60 bytes an advertisement. Their index takes a quarter as much again.'
    ),
  minFreeDisk: size.prefault('1GiB').describe("Ingest pauses while the data folder's disk has less room than this.")
})
