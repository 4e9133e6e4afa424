import type { EventEmitter } from 'node:events'
import { messageOf } from '../errors.js'
import type { Logger } from '../log.js'
import type { NodeEvents } from './types.js'

export type Emit = <Name extends keyof NodeEvents>(name: Name, event: NodeEvents[Name][0]) => void

/** Listeners are the library user's code. One that throws or rejects is logged, and neither the sync nor a later listener notices. */
export function safeEmit(events: EventEmitter, logger: Logger): Emit {
  return (name, event) => {
    const log = (error: unknown): void => logger.error({ event: name, error: messageOf(error) }, 'a listener of an event failed')
    for (const listener of events.rawListeners(name)) {
      try {
        const result: unknown = Reflect.apply(listener, events, [event])
        if (result instanceof Promise) result.catch(log)
      } catch (error) {
        log(error)
      }
    }
  }
}
