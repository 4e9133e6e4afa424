/** `ipnid publish --listen-routing`: its flags, and what it prints while it runs. */
import { EventEmitter, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { IpnidError, messageOf } from '../../src/errors.js'
import type { RoutingEvent, RoutingOptions } from '../../src/publisher/index.js'
import { boundHeapGrowth } from '../node/heap.js'
import { note } from '../output.js'
import type { Emit } from './events.js'
import { carryOut, type Order, type Session } from './orders.js'

const EXPORT_RETRY_MS = 10_000

export interface RoutingFlags {
  listenRouting?: string[]
  providerId?: string[]
  providerAddress?: string[]
  findUrl?: string
  expireAfter?: string
}

async function expiryOf(text: string): Promise<number> {
  if (text.trim().toLowerCase() === 'never') return Infinity
  const { duration } = await import('../../src/config/values.js')
  const value = duration.safeParse(text).data ?? 0
  if (value >= 1000) return value
  throw new IpnidError(
    'ERR_USAGE',
    `--expire-after must be "never", or a second or more with its unit, such as 44h; not ${JSON.stringify(text)}`
  )
}

export async function routingOf(flags: RoutingFlags, onEvent: RoutingOptions['onEvent']): Promise<RoutingOptions | undefined> {
  const { listenRouting, providerId, providerAddress, findUrl, expireAfter } = flags
  if (listenRouting) {
    boundHeapGrowth()
    const expiry = expireAfter === undefined ? undefined : await expiryOf(expireAfter)
    return { listen: listenRouting, providerIds: providerId, providerAddresses: providerAddress, findUrl, expireAfter: expiry, onEvent }
  }
  const given = Object.entries({ '--provider-id': providerId, '--find-url': findUrl, '--expire-after': expireAfter })
  const stray = given.find(([, value]) => value !== undefined)
  if (stray) throw new IpnidError('ERR_USAGE', `${stray[0]} needs --listen-routing`)
  return undefined
}

/** Prints the sidecar's events, keeps `--export` up to date, and tells when an indexer's state changes. */
export class RoutingReports {
  readonly #changes = new EventEmitter()
  /** Events that came before `follow`. */
  readonly #early: RoutingEvent[] = []
  #emit: Emit = (event) => this.#early.push(event as RoutingEvent)

  readonly onEvent = (event: RoutingEvent): void => {
    this.#emit(event)
    if (event.event !== 'expired') this.#changes.emit('head')
  }

  /** Runs until `signal` aborts. `first` waits for the paths that the command named. */
  async follow(session: Session, first: Order, emit: Emit, signal: AbortSignal): Promise<void> {
    this.#emit = emit
    this.#early.splice(0).forEach(emit)
    const told = new Map<string, string>()
    const emitIfChanged: Emit = (event) => {
      if (event.event !== 'indexer' || told.get(event.indexer) === `${event.state} ${event.reason}`) return
      told.set(event.indexer, `${event.state} ${event.reason}`)
      emit(event)
    }
    const { publisher, exportTo } = session
    const exportAndAnnounce = async (folder: string): Promise<void> => {
      try {
        await publisher.exportTo(folder)
        await publisher.announce()
      } catch (error) {
        signal.throwIfAborted()
        note(`Warning: ${messageOf(error)}`)
        await sleep(EXPORT_RETRY_MS, undefined, { signal })
        return exportAndAnnounce(folder)
      }
    }
    const waits = [first]
    await Promise.all([
      this.#forEachHead(session, signal, () =>
        carryOut(session, waits.pop() ?? { order: 'wait', advertisements: [], patient: true }, emitIfChanged, signal)
      ),
      exportTo !== undefined && this.#forEachHead(session, signal, () => exportAndAnnounce(exportTo))
    ])
  }

  /** Heads that come during `work` share the next call. */
  async #forEachHead({ publisher }: Session, signal: AbortSignal, work: () => Promise<void>): Promise<never> {
    for (;;) {
      const { head } = publisher
      await work()
      if (publisher.head === head) await once(this.#changes, 'head', { signal })
    }
  }
}
