import { z } from 'zod'
import { cql } from './sections/cql.js'
import { ingest, limits, policy } from './sections/ingest.js'
import { mirror } from './sections/mirror.js'
import { p2p } from './sections/p2p.js'
import { rates } from './sections/rates.js'
import { admin, find, follow, http, listen, log, tls } from './sections/servers.js'
import { store } from './sections/store.js'

/** The one source of the configuration's types, defaults, validation and reference page. */
export const configSchema = z.strictObject({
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
  limits: limits.prefault({}),
  p2p: p2p.prefault({}),
  store: store.prefault({}),
  cql: cql.prefault({})
})

/** As a user writes it: every key is optional, and durations and sizes have units. */
export type ConfigInput = z.input<typeof configSchema>

/** Complete and checked, with durations in milliseconds and sizes in bytes. */
export type Config = z.output<typeof configSchema>
