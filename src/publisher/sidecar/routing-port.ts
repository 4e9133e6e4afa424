/** The port that takes Kubo's provides. */
import { isExposed } from '../../config/socket-address.js'
import { httpUrlOf } from '../../protocol/address/addresses.js'
import { loadSodium } from '../../protocol/peer/ed25519.js'
import { addressesFor } from '../announce/local-addresses.js'
import { badArgument } from '../arguments.js'
import { commit, putJson, readJson } from '../chain/database.js'
import { localRepo } from '../kubo/repo.js'
import type { KuboRpc } from '../kubo/rpc.js'
import { listenHttp } from '../serve/http.js'
import type { RoutingOptions } from '../types.js'
import { noAddress } from './addresses.js'
import { kuboConfig, type KuboRouting } from './kubo-config.js'
import { findServerOf } from './lookups.js'
import type { ProvideRecord } from './provide-request.js'
import { PORTS } from './records.js'
import { createRoutingHandler, notAllowed } from './routes.js'
import type { Schedule } from './schedule.js'
import type { SidecarParts } from './sidecar.js'

const READ_CONFIG_MS = 3000

async function provide(parts: SidecarParts, schedule: Schedule, records: ProvideRecord[]): Promise<void> {
  const { set, book, time, scope, settings, kuboUrl } = parts
  // Any local user can reach a loopback port, so the sidecar keeps to the first peer that provides.
  const { ids } = book
  const allowed = settings.providerIds?.length ? settings.providerIds : ids.length > 0 ? ids : [records[0].provider]
  for (const { provider } of records) if (!allowed.includes(provider)) throw notAllowed(provider)
  for (const { provider, addresses } of records)
    if (addressesFor(scope, addresses).length + book.addressesOf(provider).length === 0) throw noAddress(provider, scope)
  for (const { provider, addresses, multihashes, timestamp = Infinity } of records) {
    // The RPC gives other addresses than a provide does, and knows better. A clock that runs ahead must not fix them for good.
    if (!kuboUrl || !book.isFollowed(provider)) await book.note(provider, addressesFor(scope, addresses), Math.min(timestamp, Date.now()))
    schedule.noteRequest(time.now())
    schedule.noteRenewals(provider, await set.provide(provider, multihashes, time.now()))
  }
}

/** From the RPC that the user named, or else from the local Kubo's folder if that may be the one which provides. */
async function currentRouting({ book, settings }: SidecarParts, rpc: KuboRpc | undefined): Promise<KuboRouting | undefined> {
  if (rpc) {
    const signal = AbortSignal.timeout(READ_CONFIG_MS)
    const read = await Promise.all(['Routing', 'Ipns'].map((name) => rpc.setting(name, signal))).catch(() => [])
    if (read[0]) return { Routing: read[0], Ipns: read[1] } as KuboRouting
  }
  const [repo, allowed] = [await localRepo(), settings.providerIds?.length ? settings.providerIds : book.ids]
  return repo && (allowed.length === 0 || allowed.includes(repo.id)) ? repo.routing : undefined
}

/** Listens at once. Provides wait until `begin` is called. */
export async function openRoutingPort(
  options: RoutingOptions,
  parts: SidecarParts,
  schedule: Schedule,
  rpc: KuboRpc | undefined
): Promise<{ urls: string[]; kuboConfig: string[]; knowsKubo: boolean; begin(): Promise<void> }> {
  const { db, expiry, scope, settings, tasks, logger } = parts
  loadSodium()
  const current = await currentRouting(parts, rpc)
  let open!: () => void
  const opened = new Promise<void>((resolve) => (open = resolve))
  const routes = {
    providerIds: new Set(settings.providerIds),
    findServer: options.findUrl === undefined ? undefined : findServerOf(options.findUrl),
    ttl: expiry.age,
    provide: (records: ProvideRecord[]) => opened.then(() => tasks.run(() => provide(parts, schedule, records))),
    logger
  }
  const formerPorts = readJson<number[]>(db, PORTS) ?? []
  const ports: number[] = []
  const urls: string[] = []
  for (const address of options.listen) {
    const listener = await listenHttp(address, createRoutingHandler(routes, !isExposed(address)), formerPorts[ports.length], parts)
    if (listener.addresses.length === 0) throw badArgument(`the TLS certificate names no single host at which Kubo could reach ${address}`)
    ports.push(listener.port)
    urls.push(...listener.addresses.map((each) => httpUrlOf(each)!.origin))
  }
  return {
    urls,
    kuboConfig: kuboConfig(urls[0], scope, current),
    knowsKubo: !!current,
    begin: async () => {
      await commit(db, (batch) => putJson(batch, PORTS, ports))
      open()
    }
  }
}
