import { openLevel, openMemory } from './back-ends.js'
import { storeContract } from './contract.js'

storeContract('memory', openMemory)
storeContract('LevelDB', openLevel)
