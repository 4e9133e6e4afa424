import type { EventEmitter } from 'node:events'
import type { NodeEvents } from '../ingest/types.js'

type Listeners = { [Name in keyof NodeEvents]?: (...event: NodeEvents[Name]) => void }

/** Listens until `signal` aborts. */
export function subscribe(events: EventEmitter<NodeEvents>, listeners: Listeners, signal: AbortSignal): void {
  const emitter = events as EventEmitter
  for (const [name, listener] of Object.entries(listeners)) emitter.on(name, listener)
  signal.addEventListener('abort', () => {
    for (const [name, listener] of Object.entries(listeners)) emitter.off(name, listener)
  })
}
