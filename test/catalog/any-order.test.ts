import { openLevel, openMemory } from '../store/back-ends.js'
import { anyOrderProperty } from './any-order.js'

anyOrderProperty('memory', openMemory, 600)
anyOrderProperty('LevelDB', openLevel, 25)
