import { fetchNode, NODES, withoutNodes } from './nodes.js'

if (!withoutNodes) NODES.forEach(fetchNode)
