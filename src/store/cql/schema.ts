/**
 * The tables, each with the prefix `ipnid_`, and what one partition of each holds:
 *
 *   postings            one multihash: a row for each number, up to about 2,048 and some 500 more for each node
 *   overflow, crowded   a popular multihash's further postings, for 65,536 numbers; an entry in the list of such multihashes
 *   records, orders     a record's few items, 4,096 numbers of a list, or an eighth of the publishers or stored commands;
 *                       the nodes' notices
 *   leases, journals    a publisher's holder, epoch and last write; one part of a large write
 *   nodes, changes      all heartbeats; half of the owners that have written in the last 30 s
 *   meta                one value (meta.ts)
 *
 * Each multihash has rows of its own: with rows that gather many, a lookup would read one for every buffer ever written.
 */
import cassandra from 'cassandra-driver'
import { StoreError } from '../store.js'
import { responseCode } from './session/failures.js'
import { Meta } from './meta.js'
import type { Session } from './session/session.js'

/** Covers the tables and the shapes of the records. */
export const SCHEMA_VERSION = '1'
const DDL_TIMEOUT_MS = 60_000
/** The pauses between tries at a schema that another node may be making. */
const PAUSES_MS = [100, 200, 400, 800, 1600, 3200, 6400]

const RECORDS = '(name text, grp text, part text, item text, value text, PRIMARY KEY ((name, grp, part), item))'
const TABLES = {
  postings: '(key blob, number bigint, rest blob, PRIMARY KEY (key, number))',
  overflow: '(key blob, part bigint, number bigint, rest blob, PRIMARY KEY ((key, part), number))',
  crowded: '(key blob PRIMARY KEY)',
  records: RECORDS,
  leases: '(owner text PRIMARY KEY, holder text, epoch bigint, stamp bigint, journal blob)',
  journals: '(id text, part int, bytes blob, PRIMARY KEY ((id, part)))',
  nodes: '(shard int, id text, beat bigint, alive boolean, PRIMARY KEY (shard, id))',
  orders: RECORDS,
  changes: '(shard int, source text, stamp bigint, PRIMARY KEY (shard, source))'
}
/** Every row of these is short-lived, and their tombstones would soon outnumber what a read may pass over. */
const TOMBSTONE_SECONDS: Record<string, number> = { orders: 3 * 3600, changes: 600 }

/** The database lists a new table before it serves it, its hosts learn of one at different times, and rival transactions time each other out. */
function mayPass(error: unknown): boolean {
  const code = responseCode(error)
  const { unauthorized, configError, syntaxError, unavailableException } = cassandra.types.responseErrorCodes
  return code !== undefined && ![unauthorized, configError, syntaxError, unavailableException].includes(code)
}

/** Creates what is absent, and refuses any version but ours. Any number of nodes may do so at once. */
export async function ensureSchema(session: Session, dataCenter: string): Promise<void> {
  for (const pause of PAUSES_MS) {
    try {
      return await trySchema(session, dataCenter)
    } catch (error) {
      if (!mayPass(error)) throw error
    }
    await session.pause(pause * (0.5 + Math.random() / 2))
  }
  return trySchema(session, dataCenter)
}

/** The version is written last, so a try that is cut off is finished by the next. */
async function trySchema(session: Session, dataCenter: string): Promise<void> {
  const {
    client,
    config,
    location: { keyspace, name }
  } = session
  const local = client.hosts.values().filter((host) => host.datacenter === dataCenter)
  // Two coordinators that create one table at once can give it two identities, so every node asks the same one.
  const [host] = local.filter((each) => each.isUp()).sort((a, b) => (String(a.hostId) < String(b.hostId) ? -1 : 1))
  const define = (statement: string): Promise<unknown> =>
    client.execute(statement, [], { prepare: false, host, readTimeout: DDL_TIMEOUT_MS })
  const has = async (query: string): Promise<boolean> => (await session.read(query, [keyspace])).length > 0
  const meta = new Meta(session)

  const hasMeta = await has("SELECT table_name FROM system_schema.tables WHERE keyspace_name = ? AND table_name = 'ipnid_meta'")
  let version = hasMeta ? await meta.get('version') : undefined
  if (version === undefined) {
    // A role may be allowed to create tables in a keyspace that is made for it, and nothing more.
    if (!(await has('SELECT keyspace_name FROM system_schema.keyspaces WHERE keyspace_name = ?'))) {
      const copies = config.replication.length > 0 ? config.replication : [`${dataCenter}:${Math.min(3, local.length)}`]
      const factors = copies.map((each) => each.replace(/^(.*):/, "'$1': ")).join(', ')
      await define(`CREATE KEYSPACE IF NOT EXISTS "${keyspace}" WITH replication = {'class': 'NetworkTopologyStrategy', ${factors}}`)
    }
    const defineTable = ([table, columns]: [string, string]): Promise<unknown> => {
      const seconds = TOMBSTONE_SECONDS[table]
      return define(`CREATE TABLE IF NOT EXISTS ${session.table(table)} ${columns}${seconds ? ` WITH gc_grace_seconds = ${seconds}` : ''}`)
    }
    // All at once, since the driver waits after each until the hosts agree, which takes several hosts a second or two.
    await Promise.all(Object.entries({ meta: '(name text PRIMARY KEY, value text)', ...TABLES }).map(defineTable))
    await meta.swap('version', undefined, SCHEMA_VERSION)
    version = await meta.get('version', session.serial)
  }
  if (version !== SCHEMA_VERSION) {
    throw new StoreError(
      'ERR_STORE_VERSION',
      `the store in ${name} has schema version ${version}; this ipnid reads version ${SCHEMA_VERSION}`
    )
  }
}
