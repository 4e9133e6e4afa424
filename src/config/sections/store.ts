import { z } from 'zod'
import { count, size } from '../values.js'

export const store = z.strictObject({
  location: z
    .string()
    .regex(/^(level|memory|cql:\/\/.+)$/, 'must be "level", "memory" or "cql://host:port/keyspace"')
    .default('level')
    .describe('`level` (LevelDB in the data folder), `memory`, or `cql://host:port/keyspace`.'),
  bufferSize: size.prefault('48MiB').describe('Memory in which postings gather before they are written as a run.'),
  filterMemory: size.prefault('512MiB').describe("Memory for the runs' filters, at 1.5 bytes a posting. The largest runs go without."),
  cachedRecords: count.default(100_000).describe('Advertisement and context records kept in memory for lookups.'),
  minFreeDisk: size.prefault('1GiB').describe("Ingest pauses while the data folder's disk has less room than this.")
})
