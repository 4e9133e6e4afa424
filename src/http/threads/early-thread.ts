import { startWorker } from '../../util/thread.js'

/** lookup-thread.ts as bundle.js leaves it, which loads in a third of the time. */
const SCRIPT = new URL('../../../bundle/lookup-thread.js', import.meta.url)
const YOUNG_GENERATION_MB = 12

export type Started = ReturnType<typeof startWorker>

let early: Started | undefined

function start(): Started {
  return startWorker('lookup', SCRIPT, undefined, YOUNG_GENERATION_MB)
}

/** Has a lookup thread load its modules while this one loads its own and opens the store. It keeps no process alive. */
export function startLookupThreadEarly(): void {
  early ??= start()
  early.worker.unref()
}

/** Ends that thread if the find server has had no use for it. */
export function dropEarlyThread(): void {
  void early?.worker.terminate()
  early = undefined
}

/** A thread that waits for its `Start`. */
export function takeLookupThread(): Started {
  const started = early ?? start()
  early = undefined
  started.worker.ref()
  return started
}
