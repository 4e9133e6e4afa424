import { gatherCassandra, withoutCassandra } from './cassandra.js'

if (!withoutCassandra()) await gatherCassandra()
