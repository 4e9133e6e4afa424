/** Lets a limited number of tasks run at once. The others wait in order. */
export class Semaphore {
  private readonly waiting: (() => void)[] = []

  constructor(private free: number) {}

  /** What to wait for before the task starts; absent when it may start at once. `release` must follow the task. */
  acquire(): Promise<void> | undefined {
    if (this.free === 0) return new Promise((resolve) => this.waiting.push(resolve))
    this.free--
    return undefined
  }

  release(): void {
    const next = this.waiting.shift()
    if (next) next()
    else this.free++
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    const turn = this.acquire()
    if (turn) await turn
    try {
      return await task()
    } finally {
      this.release()
    }
  }
}
