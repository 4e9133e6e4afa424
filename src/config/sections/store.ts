import { z } from 'zod'
import { count, duration, size } from '../values.js'

export const store = z.strictObject({
  location: z
    .string()
    .overwrite((text) => text.trim().replace(/^(level|memory|cql:)/i, (start) => start.toLowerCase()))
    .regex(/^(level|memory|cql:\/\/.+)$/, 'must be "level", "memory" or "cql://host:port/keyspace"')
    .default('level')
    .describe('`level` (LevelDB in the data folder), `memory`, or `cql://host:port/keyspace`.'),
  bufferSize: size.optional().describe('Memory in which postings gather for a run. By default a share of `limits.memory`.'),
  filterMemory: size
    .optional()
    .describe(
      "Memory for the runs' filters and directories, at 1.6 bytes a posting. Each run left without a filter costs every lookup a read. By default what the other parts leave of `limits.memory`."
    ),
  scrubInterval: duration.prefault('7d').describe('How often the whole store is read in the background, to find damage.'),
  cachedRecords: count.optional().describe('Decoded records kept for long answers, and in a cluster. By default up to 100,000.'),
  rowMemory: size.optional().describe("Memory for the lookup threads' decoded records, at 2 KiB each. By default up to 16 MiB a thread."),
  minFreeDisk: size.prefault('1GiB').describe('Ingest pauses while the disk has less room.')
})
