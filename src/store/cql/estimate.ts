import type { Session } from './session/session.js'

interface EstimateRow {
  table_name: string
  range_start: string
  range_end: string
  partitions_count: unknown
  mean_partition_size: unknown
}

/**
 * The size of one copy, from what one host estimates of its share of the ring. The database renews that every few
 * minutes and leaves out what it has not flushed. It counts partitions, so a multihash counts once.
 */
export async function estimateSize(session: Session): Promise<{ bytes: number; postings: number }> {
  const query =
    'SELECT table_name, range_start, range_end, partitions_count, mean_partition_size FROM system.size_estimates WHERE keyspace_name = ?'
  const rows = (await session.read<EstimateRow>(query, [session.location.keyspace])).filter((row) => row.table_name.startsWith('ipnid_'))
  let [bytes, postings, share] = [0, 0, 0]
  for (const row of rows) {
    bytes += Number(row.partitions_count) * Number(row.mean_partition_size)
    if (row.table_name !== 'ipnid_postings') continue
    postings += Number(row.partitions_count)
    share += Number(BigInt.asUintN(64, BigInt(row.range_end) - BigInt(row.range_start))) / 2 ** 64 || 1
  }
  return share > 0 ? { bytes: Math.round(bytes / share), postings: Math.round(postings / share) } : { bytes: 0, postings: 0 }
}
