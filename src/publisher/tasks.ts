import { IpnidError } from '../errors.js'
import { sharedController } from '../util/shared-controller.js'

/** The publisher's calls that are under way, and what is to be closed once they have ended. */
export class Tasks {
  readonly #running = new Map<Promise<unknown>, AbortController>()
  readonly #closers: (() => Promise<unknown>)[] = []
  #stopping: Promise<void> | undefined

  checkRunning(): void {
    if (this.#stopping) throw new IpnidError('ERR_STOPPED', 'the publisher has been stopped')
  }

  /** The task's signal aborts with the caller's, or at the stop. */
  async run<T>(task: (signal: AbortSignal) => Promise<T>, given?: AbortSignal): Promise<T> {
    this.checkRunning()
    given?.throwIfAborted()
    const controller = sharedController()
    const abort = (): void => controller.abort(given?.reason)
    const running = task(controller.signal)
    given?.addEventListener('abort', abort)
    this.#running.set(running, controller)
    try {
      return await running
    } finally {
      this.#running.delete(running)
      given?.removeEventListener('abort', abort)
    }
  }

  /** Closers run in reverse. */
  atStop(close: () => Promise<unknown>): void {
    this.#closers.unshift(close)
  }

  stop(): Promise<void> {
    return (this.#stopping ??= this.#stop())
  }

  async #stop(): Promise<void> {
    for (const controller of this.#running.values()) controller.abort(new IpnidError('ERR_STOPPED', 'the publisher was stopped'))
    await Promise.allSettled(this.#running.keys())
    for (const close of this.#closers) await close()
  }
}
