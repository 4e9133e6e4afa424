import { setMaxListeners } from 'node:events'

/** A controller whose signal any number of tasks may listen to, without Node's warning of a leak. */
export function sharedController(): AbortController {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  return controller
}
