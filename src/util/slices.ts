import { setImmediate as nextTurn } from 'node:timers/promises'

const SLICE_MS = 3
/** `each` looks at the clock after this many items. */
const ITEMS_A_LOOK = 64

/** The end of the line of jobs that wait for a slice. One goes on in each turn of the event loop, so many delay a request no more than one. */
let lastInLine: Promise<void> = Promise.resolve()

/** Cuts a long job on the main thread into slices: `for (…) { if (slices.isOver) await slices.next(); … }`. */
export class Slices {
  private end = performance.now() + SLICE_MS

  /** Visits every item. Returns a promise only for a list that is long enough to need slices. */
  static each<T>(items: readonly T[], visit: (item: T) => void): Promise<void> | undefined {
    if (items.length > ITEMS_A_LOOK) return new Slices().each(items, visit)
    for (const item of items) visit(item)
    return undefined
  }

  get isOver(): boolean {
    return performance.now() >= this.end
  }

  async next(): Promise<void> {
    await (lastInLine = lastInLine.then(() => nextTurn()))
    this.end = performance.now() + SLICE_MS
  }

  private async each<T>(items: readonly T[], visit: (item: T) => void): Promise<void> {
    for (let index = 0; index < items.length; index++) {
      if (index % ITEMS_A_LOOK === 0 && this.isOver) await this.next()
      visit(items[index])
    }
  }
}
