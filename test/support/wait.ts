import { setTimeout as sleep } from 'node:timers/promises'

/** Polls until `probe` gives something truthy, and returns it. The deadline only ends a test that would hang. */
export async function until(what, probe, deadline = 60_000) {
  const end = Date.now() + deadline
  for (let pause = 2; ; pause = Math.min(pause * 2, 50)) {
    const value = await probe()
    if (value) return value
    if (Date.now() > end) throw new Error(`gave up waiting until ${what}`)
    await sleep(pause)
  }
}
