/** One change to a published path at a time. A task queues for all its paths at once, so no two can wait for each other. */
export class PathLocks {
  readonly #last = new Map<string, Promise<unknown>>()

  run<T>(paths: string[], task: () => Promise<T>): Promise<T> {
    const result = Promise.all(paths.flatMap((path) => this.#last.get(path) ?? [])).then(task)
    const ended: Promise<unknown> = Promise.allSettled([result]).then(() => {
      for (const path of paths) if (this.#last.get(path) === ended) this.#last.delete(path)
    })
    for (const path of paths) this.#last.set(path, ended)
    return result
  }
}
