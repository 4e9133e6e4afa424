import { z } from 'zod'
import { type MemoryShares, withMemoryShares } from './memory.js'
import { cql } from './sections/cql.js'
import { ingest, nodeLimits, policy } from './sections/ingest.js'
import { mirror } from './sections/mirror.js'
import { p2p } from './sections/p2p.js'
import { rates } from './sections/rates.js'
import { admin, find, follow, http, listen, log, tls } from './sections/servers.js'
import { store } from './sections/store.js'

/** The one source of the configuration's types, defaults, validation and reference page. */
export const settingsSchema = z.strictObject({
  listen: listen.prefault({}),
  tls: tls.prefault({}),
  find: find.prefault({}),
  admin: admin.prefault({}),
  http: http.prefault({}),
  rates: rates.prefault({}),
  follow: follow.prefault({}),
  mirror: mirror.prefault({}),
  log: log.prefault({}),
  ingest: ingest.prefault({}),
  policy: policy.prefault({}),
  limits: nodeLimits.prefault({}),
  p2p: p2p.prefault({}),
  store: store.prefault({}),
  cql: cql.prefault({})
})

export const configSchema = settingsSchema.transform((settings) => withMemoryShares(settings))

/** As a user writes it: every key is optional, and durations and sizes have units. */
export type ConfigInput = z.input<typeof settingsSchema>

/** Checked, with durations in milliseconds and sizes in bytes. */
export type Settings = z.output<typeof settingsSchema>

type Sized = 'store' | 'limits' | 'http'

/** Complete: with the sizes that follow `limits.memory`. */
export type Config = Omit<Settings, Sized> & { [Section in Sized]: Required<Settings[Section]> } & { memory: MemoryShares }
