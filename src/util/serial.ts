/** Runs tasks one after another. A task that fails does not stop the next. */
export class Serial {
  private tail: Promise<unknown> = Promise.resolve()

  run<T>(task: () => Promise<T>): Promise<T> {
    const result = this.tail.then(task)
    this.tail = result.catch(() => {})
    return result
  }

  /** Resolves when all that is queued now has ended. */
  async drained(): Promise<void> {
    await this.tail
  }
}
