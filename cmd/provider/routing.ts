/** What `ipnid publish` prints while it runs: the changes that come from Kubo, and those of watched paths. */
import { EventEmitter, once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { messageOf } from '../../src/errors.js'
import { note } from '../output.js'
import type { Emit, Event } from './events.js'
import { carryOut, exportAndAnnounce, type ControlRequest, type Session } from './control-requests.js'

const EXPORT_RETRY_MS = 10_000

/** Prints the events, keeps `--export` up to date, and tells when an indexer's state changes. */
export class RoutingReports {
  readonly #changes = new EventEmitter()
  /** Events that came before `follow`. */
  readonly #early: Event[] = []
  #emit: Emit = (event) => this.#early.push(event)

  readonly onEvent = (event: Event): void => {
    this.#emit(event)
    if ('advertisement' in event) this.#changes.emit('head')
  }

  /** Runs until `signal` aborts. `first` waits for the paths that the command named. */
  async follow(session: Session, first: ControlRequest, emit: Emit, signal: AbortSignal): Promise<void> {
    this.#emit = emit
    this.#early.splice(0).forEach(emit)
    const told = new Map<string, string>()
    const emitIfChanged: Emit = (event) => {
      if (event.event !== 'indexer' || told.get(event.indexer) === `${event.state} ${event.reason}`) return
      told.set(event.indexer, `${event.state} ${event.reason}`)
      emit(event)
    }
    const exportUntilDone = async (): Promise<void> => {
      try {
        await exportAndAnnounce(session)
      } catch (error) {
        signal.throwIfAborted()
        note(`Warning: ${messageOf(error)}`)
        await sleep(EXPORT_RETRY_MS, undefined, { signal })
        return exportUntilDone()
      }
    }
    const waits = [first]
    await Promise.all([
      this.#forEachHead(session, signal, () =>
        carryOut(session, waits.pop() ?? { action: 'wait', advertisements: [], patient: true }, emitIfChanged, signal)
      ),
      this.#forEachHead(session, signal, exportUntilDone)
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
