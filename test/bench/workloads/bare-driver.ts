/** What the workloads on Cassandra share: a database of their own, and the driver with nothing around it. */
import assert from 'node:assert/strict'
import driver from 'cassandra-driver'
import { startCassandra } from '../../cluster/cassandra.js'

export const CONNECTIONS = 32

/** Starts a Cassandra with the empty keyspace `bare`, until `scope` ends. */
export async function startDatabase(scope) {
  const cassandra = await startCassandra({ heap: '3G' })
  scope.after(() => cassandra.kill())
  const client = new driver.Client({
    contactPoints: [`127.0.0.1:${cassandra.port}`],
    localDataCenter: 'datacenter1',
    queryOptions: { prepare: true, consistency: driver.types.consistencies.localQuorum }
  })
  scope.after(() => client.shutdown())
  await client.execute("CREATE KEYSPACE bare WITH replication = {'class': 'NetworkTopologyStrategy', 'datacenter1': 1}")
  return { cassandra, client }
}

export function inGroups(items, size) {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size))
}

/** Lookups a second, over the keys in turn. `find` resolves to a list, which must have one item. */
export async function directLookups(find, keys, seconds, atOnce = CONNECTIONS) {
  const start = performance.now()
  let done = 0
  let asked = 0
  await Promise.all(
    Array.from({ length: atOnce }, async () => {
      for (; performance.now() - start < seconds * 1000; done++) assert.equal((await find(keys[asked++ % keys.length])).length, 1)
    })
  )
  return done / ((performance.now() - start) / 1000)
}
