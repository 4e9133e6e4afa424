import { openLevel, openMemory } from '../store/back-ends.js'
import { anyOrderProperty } from './any-order.js'

anyOrderProperty('memory', openMemory, 600)
anyOrderProperty(
  'JSON',
  async () => {
    const held = await openMemory()
    held.store.records.form = 'json'
    return held
  },
  50
)
anyOrderProperty('LevelDB', openLevel, 25)
