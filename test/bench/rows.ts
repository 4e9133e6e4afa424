/**
 * The rows of the report. `key` names a figure, and `lower` says that less is better. A row's ratio is ipnid's figure over
 * the peer's, or over ipnid's own figure `against`; `target` is the ratio to reach.
 */
export const SECTIONS = [
  {
    title: 'Main workloads',
    rows: [
      { key: 'ingest', label: 'Ingest, dag-json', unit: '/s', target: 10 },
      { key: 'cbor', label: 'Ingest, dag-cbor', unit: '/s', target: 6 },
      { key: 'libp2p', label: 'Ingest over libp2p', unit: '/s', target: 3 },
      { key: 'small', label: 'Small advertisements', unit: '/s', target: 5 },
      { key: 'hits', label: 'Successful lookups', unit: '/s', target: 2 },
      { key: 'misses', label: 'Missed lookups', unit: '/s', target: 1.2 },
      { key: 'duringP99', label: 'Lookup p99 during ingest', unit: 'ms', lower: true, target: 0.5 },
      { key: 'latency', label: 'Announce to findable', unit: 'ms', lower: true, target: 0.7 },
      { key: 'disk', label: 'Disk for each multihash', unit: 'B', lower: true, target: 0.7 },
      { key: 'memory', label: 'Peak anonymous memory', unit: 'MiB', lower: true, target: 0.5 }
    ]
  },
  {
    title: 'Further figures',
    rows: [
      { key: 'ingestSettled', label: 'Ingest with its merging', unit: '/s' },
      { key: 'amplification', label: 'Bytes written for each byte kept', unit: '', lower: true },
      { key: 'restart', label: 'Restart to first answer', unit: 's', lower: true },
      { key: 'hitsP99', label: 'Lookup p99', unit: 'ms', lower: true },
      { key: 'duringHits', label: 'Lookups during ingest', unit: '/s' },
      { key: 'signatures', label: 'Ed25519 checks on one core', unit: '/s' },
      { key: 'crowd', label: 'Many publishers: advertisements', unit: '/s' },
      { key: 'crowdMemory', label: 'Many publishers: peak memory', unit: 'MiB', lower: true },
      { key: 'farSmall', label: '50 ms away: small advertisements', unit: '/s' },
      { key: 'farBulk', label: '50 ms away: multihashes', unit: '/s' },
      { key: 'popular', label: 'Many records: lookups', unit: '/s' },
      { key: 'popularP99', label: 'Many records: p99', unit: 'ms', lower: true }
    ]
  },
  {
    title: 'At ten times the size',
    beside: 'At the plain size',
    rows: [
      { key: 'large.ingestSettled', against: 'plain.ingestSettled', label: 'Ingest with its merging', unit: '/s', target: 0.6 },
      { key: 'large.hits', against: 'plain.hits', label: 'Successful lookups', unit: '/s', target: 0.7 },
      { key: 'large.misses', against: 'plain.misses', label: 'Missed lookups', unit: '/s', target: 0.7 },
      { key: 'large.memory', against: 'plain.memory', label: 'Peak anonymous memory', unit: 'MiB', lower: true },
      { key: 'large.restart', against: 'plain.restart', label: 'Restart to first answer', unit: 's', lower: true },
      { key: 'large.disk', against: 'plain.disk', label: 'Disk for each multihash', unit: 'B', lower: true },
      { key: 'large.amplification', against: 'plain.amplification', label: 'Bytes written for each byte kept', unit: '', lower: true },
      { key: 'longChain', against: 'shortChain', label: 'Peak memory by length of chain', unit: 'MiB', lower: true }
    ]
  },
  {
    title: 'Memory at ten times the size',
    beside: 'bufferSize + filterMemory + bytesInFlight',
    rows: [{ key: 'large.memory', against: 'budget', label: 'Peak anonymous memory', unit: 'MiB', lower: true, target: 1 }]
  },
  {
    title: 'On Cassandra',
    beside: 'The bare driver',
    rows: [
      { key: 'cql.ingest', against: 'bare.ingest', label: 'Ingest', unit: '/s', target: 0.7 },
      { key: 'cql.ingest', against: 'bare.single', label: 'Ingest, against a request for each row', unit: '/s' },
      { key: 'cql.direct', against: 'bare.hits', label: 'Successful lookups, called directly', unit: '/s', target: 0.7 },
      { key: 'cql.hits', against: 'bare.hits', label: 'Successful lookups, from wrk over HTTP', unit: '/s', target: 0.7 },
      { key: 'cql.small', label: 'Small advertisements', unit: '/s' },
      { key: 'cql.disk', label: 'Disk for each multihash', unit: 'B', lower: true }
    ]
  },
  {
    title: 'Publishing a CAR',
    beside: 'Reading and hashing it',
    rows: [
      { key: 'publishRate', against: 'hashRate', label: 'From start to serving', unit: 'MiB/s', target: 0.5 },
      { key: 'publishMemory', label: 'Peak resident memory', unit: 'MiB', lower: true }
    ]
  }
]

/** The row with its figures: `ours`, `other`, `ceiling`, `ratio` and whether the target is `met`. Any may be undefined. */
export function fill(row, { ipnid = {}, storetheindex = {}, ceiling = {} }) {
  const ours = ipnid[row.key]
  const other = row.against ? ours && ipnid[row.against] : storetheindex[row.key]
  const ratio = ours && other ? ours / other : undefined
  const met = ratio && row.target ? (row.lower ? ratio <= row.target : ratio >= row.target) : undefined
  return { ...row, ours, other, ceiling: ceiling[row.key], ratio, met }
}

/** Three significant digits, with commas. */
export const rounded = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 })

export function withUnit(value, unit) {
  if (value === undefined) return ''
  const number = rounded(unit.startsWith('MiB') ? value / 2 ** 20 : value)
  return unit === '' || unit.startsWith('/') ? number + unit : `${number} ${unit}`
}
