/** The admin routes that only read: status, health, metrics and telemetry. */
import type { IngestRate } from '../../metrics/activity.js'
import { METRICS_TYPE, PROBE, scrape } from '../../metrics/scrape.js'
import type { Damage } from '../../store/store.js'
import { version } from '../../version.js'
import { sendLazyList } from '../lazy-list.js'
import { peerOf } from '../parameters.js'
import type { Routes } from '../router.js'
import type { IndexerDependencies } from '../servers.js'

export interface StatusJson {
  Frozen: boolean
  ID: string
  Usage: number
  Version: string
  Paused?: string
  Entries: number
  Store: { Bytes: number; Postings: number; Runs: number; Merging: boolean; BytesWritten: number }
  P2P: { Addresses: string[]; Peers: number }
  /** Absent when there is none. */
  Damage?: DamageJson[]
}

export interface DamageJson {
  Time: string
  Lost: Damage['lost']
  Reason: string
  Mended?: string
  WaitingFor: string[]
}

export interface RateJson {
  Count: number
  /** In nanoseconds. */
  Elapsed: number
  Samples: number
}

function rateJson({ entries, milliseconds, advertisements }: IngestRate): RateJson {
  return { Count: entries, Elapsed: Math.max(milliseconds, 1) * 1e6, Samples: advertisements }
}

function damageJson({ time, lost, reason, mended, waiting }: Damage): DamageJson {
  const Mended = mended === undefined ? undefined : new Date(mended).toISOString()
  return { Time: new Date(time).toISOString(), Lost: lost, Reason: reason, Mended, WaitingFor: waiting?.publishers ?? [] }
}

export function watchRoutes(given: IndexerDependencies): Routes {
  const { admin, finder, activity } = given

  async function status(): Promise<StatusJson> {
    const { frozen, id, diskUsage, paused, store, p2p, damage } = await admin.status()
    return {
      Frozen: frozen,
      ID: id,
      Usage: diskUsage,
      Version: version,
      Paused: paused,
      Entries: finder.entryCount(),
      Store: { Bytes: store.bytes, Postings: store.postings, Runs: store.runs, Merging: store.merging, BytesWritten: store.bytesWritten },
      P2P: { Addresses: p2p.addresses, Peers: p2p.peers },
      Damage: damage.length > 0 ? damage.map(damageJson) : undefined
    }
  }

  return {
    '/status': { GET: async (call) => call.json(await status()) },
    '/healthcheck': {
      async GET(call) {
        await finder.find(PROBE)
        const { paused } = await admin.status()
        return paused === undefined ? call.json('OK') : call.text(503, `ingest is paused: ${paused}`)
      }
    },
    '/metrics': { GET: async (call) => call.send(200, METRICS_TYPE, await scrape(given)) },
    '/telemetry/providers': {
      GET(call) {
        const member = ([provider, rate]: [string, IngestRate]): string => `"${provider}":${JSON.stringify(rateJson(rate))}`
        return sendLazyList(call, ['{', ',', '}'], activity.readRates(), member, () => call.empty(204))
      }
    },
    '/telemetry/providers/{provider}': {
      GET(call) {
        const rate = activity.readRate(peerOf(call))
        return rate ? call.json(rateJson(rate)) : call.empty(204)
      }
    }
  }
}
