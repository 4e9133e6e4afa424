import { sharedController } from '../../util/shared-controller.js'

/** The tasks under way for one publisher. Whatever they have left to do is on record, so any may be cut off at any moment. */
export class Tasks {
  /** Tells the runner that there may be new work to start. */
  readonly changed: () => void
  private readonly onCrash: (error: unknown) => void
  private readonly running = new Set<Promise<void>>()
  private controller = sharedController()

  /** `onCrash` hears of a failure that its task could not record. */
  constructor(changed: () => void, onCrash: (error: unknown) => void) {
    this.changed = changed
    this.onCrash = onCrash
  }

  /** For a task that starts now. */
  get signal(): AbortSignal {
    return this.controller.signal
  }

  get isBusy(): boolean {
    return this.running.size > 0
  }

  spawn(work: () => Promise<unknown>): void {
    const done = (): void => {
      this.running.delete(task)
      this.changed()
    }
    const task: Promise<void> = work().then(done, (error: unknown) => {
      this.onCrash(error)
      done()
    })
    this.running.add(task)
  }

  /** Ends the tasks under way. They record no failure. */
  interrupt(): void {
    this.controller.abort()
    this.controller = sharedController()
  }

  async drained(): Promise<void> {
    while (this.running.size > 0) await Promise.all(this.running)
  }
}
