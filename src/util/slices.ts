import { setImmediate as nextTurn } from 'node:timers/promises'

const SLICE_MS = 3

/** The end of the line of jobs that wait for a slice. One goes on in each turn of the event loop, so many delay a request no more than one. */
let lastInLine: Promise<void> = Promise.resolve()

/** Cuts a long job on the main thread into slices: `for (…) { if (slices.isOver) await slices.next(); … }`. */
export class Slices {
  private end = performance.now() + SLICE_MS

  get isOver(): boolean {
    return performance.now() >= this.end
  }

  async next(): Promise<void> {
    await (lastInLine = lastInLine.then(() => nextTurn()))
    this.end = performance.now() + SLICE_MS
  }
}
