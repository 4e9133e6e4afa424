/** An opener takes the test, and gives `{ store, reopen }`. `reopen` closes the store, and puts the same data, opened again, in its place. */
import { silentLogger } from '../../src/log.js'
import { openLevelStore } from '../../src/store/level/store.js'
import { createMemoryStore } from '../../src/store/memory/store.js'
import { scratch } from '../support/paths.js'

export async function openMemory() {
  return { store: createMemoryStore(), reopen: async () => {} }
}

export async function openLevel(t, options) {
  const folder = scratch()
  const open = (changes) =>
    openLevelStore({ folder, bufferSize: 2 ** 18, filterMemory: 2 ** 24, logger: silentLogger, ...options, ...changes })
  const held = {
    folder,
    open,
    store: await open(),
    async reopen(changes) {
      await held.store.close()
      held.store = await open(changes)
    }
  }
  t.after(() => held.store.close())
  return held
}
