/**
 * Abort controllers for hot paths. Node 20 gives every signal a shape of its own: that slows all code which touches one, and leaves
 * garbage that only a full collection frees.
 */
import { getEventListeners } from 'node:events'

const MOST_KEPT = 1024
const kept: AbortController[] = []

export function takeController(): AbortController {
  return kept.pop() ?? new AbortController()
}

/** Call it once, when the work has ended, and do not abort the controller afterwards. One that is aborted or still listened to is dropped. */
export function returnController(controller: AbortController): void {
  const { signal } = controller
  if (kept.length < MOST_KEPT && !signal.aborted && getEventListeners(signal, 'abort').length === 0) kept.push(controller)
}
