import { testTheMove } from './move.js'
import { startOldNode } from './old-node.js'

testTheMove(startOldNode, Number(process.env.SEED ?? 1), 4)
