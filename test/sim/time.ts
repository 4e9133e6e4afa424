/** Virtual time. Nothing in a simulation waits for real: the next timer fires as soon as all promises have settled. */

/** mulberry32. */
export function seeded(seed) {
  let state = seed >>> 0
  const next = () => {
    state = (state + 0x6d2b79f5) >>> 0
    let mixed = Math.imul(state ^ (state >>> 15), state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32
  }
  const int = (least, most) => least + Math.floor(next() * (most - least + 1))
  return { next, int, chance: (odds) => next() < odds, pick: (list) => list[int(0, list.length - 1)] }
}

const settled = () => new Promise((resolve) => process.nextTick(resolve))

export class Time {
  /** True time, which no node can read. */
  now = 0
  /** What the system's clock shows at true time 0. */
  wallOffset = Date.UTC(2027, 0, 1)
  timers = []

  after(ms, callback) {
    const timer = { at: this.now + Math.max(ms, 0), callback, cancel: () => (timer.callback = undefined) }
    let index = this.timers.length
    while (index > 0 && this.timers[index - 1].at <= timer.at) index--
    this.timers.splice(index, 0, timer)
    return timer
  }

  /** The `Clock` of a process that starts now. Its timers end when `life.isOver`. */
  clockOf(life, random) {
    const offset = this.wallOffset
    return {
      now: () => offset + this.now,
      wallTime: () => this.wallOffset + this.now,
      random: random.next,
      after: (ms, callback) => this.after(ms, () => life.isOver || callback())
    }
  }

  /** Lets `ms` pass, and calls `onStep` after each timer. */
  async pass(ms, onStep) {
    const end = this.now + ms
    await settled()
    for (let steps = 0; this.timers.length > 0 && this.timers.at(-1).at <= end;) {
      const { at, callback } = this.timers.pop()
      if (!callback) continue
      steps = at > this.now ? 0 : steps + 1
      if (steps > 100_000) throw new Error('time stands still: something runs in a loop')
      this.now = at
      callback()
      await settled()
      await onStep?.()
    }
    this.now = end
  }
}
