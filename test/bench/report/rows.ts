/**
 * The rows of the report. `key` names a figure, and `lower` says that less is better. A row's ratio is ipnid's figure over the
 * peer's figure `peerKey` (the same, unless given), or over ipnid's own figure `against`. `target` is the ratio to reach, and
 * `most` a bound on the figure itself. Rows with `chart` are drawn, and those with `chart` or `docs` are in the manual.
 */
const rate = (key, label, more) => ({ key, label, unit: '/s', ...more })
const cost = (key, label, unit, more) => ({ key, label, unit, lower: true, ...more })
const charted = (target) => ({ target, chart: true })

const routingRow = (shape, name, label, more) => rate(`${shape}.${name}`, label, { peerKey: `${shape}.hits`, ...more })

const coldRows = (shape) => [
  rate(`${shape}.coldFirst`, 'Cold hits, just after a start', { target: 2, docs: true }),
  rate(`${shape}.coldHits`, 'Cold hits', charted(2)),
  rate(`${shape}.coldAgain`, 'The same keys again, warm'),
  cost(`${shape}.coldRead`, 'Cold: read for a hit', 'KiB', { most: 16 * 1024 }),
  cost(`${shape}.coldStart`, 'Cold: share of the store read at a start', '%')
]

export const SECTIONS = [
  {
    title: 'Steady shape',
    rows: [
      rate('steady.announces', 'Announces', charted(3)),
      cost('steady.cpu', 'Processor time for each', 'ms', charted(0.33)),
      cost('steady.mainThread', 'Of that, on the main thread', 'ms'),
      cost('steady.lookups', 'Lookups for each', ''),
      cost('steady.written', 'Written for each', 'KiB'),
      rate('steady.again.announces', 'A second round: announces', { target: 3, docs: true }),
      cost('steady.again.cpu', 'A second round: processor time for each', 'ms', { target: 0.33, docs: true }),
      cost('steady.again.mainThread', 'Of that, on the main thread', 'ms')
    ]
  },
  {
    title: 'Busy shape',
    rows: [
      rate('busy.hits', 'Hits', charted(3)),
      cost('busy.hitsP99', 'Hits: p99', 'ms', charted(0.5)),
      rate('busy.advertisements', 'Advertisements meanwhile', { docs: true })
    ]
  },
  {
    title: 'Network shape',
    rows: [
      rate('network.advertisements', 'Advertisements', charted(5)),
      cost('network.cpu', 'Processor time for each', 'ms', charted(0.25)),
      cost('network.mainThread', 'Of that, on the main thread', 'ms'),
      rate('network.hits', 'Hits', charted(2)),
      cost('network.hitsCpu', 'Processor time for a hit', 'µs', { docs: true }),
      cost('network.hitsMain', 'Of that, on the main thread', '%', { most: 5, docs: true }),
      cost('network.hitsRead', 'Read from the disk for a hit', 'KiB'),
      cost('network.hitsP99', 'Hits: p99', 'ms', { docs: true }),
      routingRow('network', 'routing', 'Hits on /routing/v1', charted(2)),
      routingRow('network', 'kubo', 'The same, as Kubo asks', { target: 2 }),
      routingRow('network', 'helia', 'The same, as Helia asks', { target: 2 }),
      ...coldRows('network'),
      cost('network.disk', 'Disk for each multihash', 'B', charted(0.7)),
      cost('network.memory', 'Peak memory', 'MiB', { chart: true }),
      cost('network.restart', 'Restart to first answer', 's', { target: 1.5, docs: true })
    ]
  },
  {
    title: 'Replicated shape',
    rows: [
      rate('replicated.ingest', 'Records', charted(10)),
      rate('replicated.hits', 'Hits', charted(2)),
      cost('replicated.hitsCpu', 'Processor time for a hit', 'µs'),
      cost('replicated.hitsRead', 'Read from the disk for a hit', 'KiB'),
      routingRow('replicated', 'routing', 'Hits on /routing/v1', { target: 2, docs: true }),
      cost('replicated.disk', 'Disk for each record', 'B', charted(0.4))
    ]
  },
  {
    title: 'Replicated, under one Entries CID',
    beside: 'Under eight',
    rows: [
      rate('shared.ingest', 'Records', { against: 'replicated.ingest', docs: true }),
      cost('shared.fetches', 'Fetches of each piece', '', { docs: true }),
      rate('shared.hits', 'Hits', { against: 'replicated.hits' }),
      cost('shared.disk', 'Disk for each record', 'B', { against: 'replicated.disk' })
    ]
  },
  {
    title: 'The express lane',
    rows: [
      cost('network.onLaneCpu', 'Processor time for a hit on it', 'µs'),
      cost('network.offLaneCpu', 'Processor time for a hit without it', 'µs')
    ]
  },
  {
    title: 'Bulk shape',
    rows: [
      rate('bulk.ingest', 'Multihashes', charted(13)),
      rate('bulk.ingestSettled', 'The same, with merging', { docs: true }),
      rate('bulk.hits', 'Hits', charted(2)),
      cost('bulk.hitsRead', 'Read from the disk for a hit', 'KiB'),
      routingRow('bulk', 'routing', 'Hits on /routing/v1'),
      rate('bulk.misses', 'Misses', { docs: true }),
      ...coldRows('bulk'),
      cost('bulk.latency', 'Announce to findable', 'ms', charted(0.7)),
      cost('bulk.disk', 'Disk for each multihash', 'B', charted(0.57)),
      cost('bulk.amplification', 'Bytes written for each byte kept', ''),
      cost('bulk.memory', 'Peak memory', 'MiB', charted(0.26)),
      cost('bulk.restart', 'Restart to first answer', 's', charted(1.5))
    ]
  },
  {
    title: 'Other shapes',
    rows: [
      rate('middle.ingest', 'Middle shape: multihashes', { target: 10, docs: true }),
      rate('chain.advertisements', 'One long chain: advertisements', { target: 5 }),
      rate('start.bulk', 'Just started: multihashes in bulk', { target: 5 }),
      rate('start.chain', 'Just started: advertisements of a chain', { target: 5 }),
      cost('start.latency', 'Just started: announce to findable', 'ms', { target: 0.7 }),
      rate('cbor.ingest', 'Bulk in dag-cbor: multihashes'),
      rate('libp2p.ingest', 'Bulk over libp2p: multihashes'),
      rate('crowd.advertisements', '1,000 publishers: advertisements'),
      cost('crowd.memory', '1,000 publishers: peak memory', 'MiB'),
      rate('far.small', '50 ms away: advertisements'),
      rate('far.bulk', '50 ms away: multihashes'),
      rate('popular.hits', 'One multihash with 10,000 records: hits')
    ]
  },
  {
    title: 'Grown to a million contexts',
    beside: 'With 100,000',
    rows: [
      rate('grown.hits', 'Hits', { against: 'grown.tenth.hits', target: 0.7, docs: true }),
      cost('grown.hitsCpu', 'Processor time for a hit', 'µs', { against: 'grown.tenth.hitsCpu' }),
      cost('grown.hitsRead', 'Read from the disk for a hit', 'KiB', { against: 'grown.tenth.hitsRead' }),
      rate('grown.advertisements', 'Advertisements', { against: 'grown.tenth.advertisements' }),
      cost('grown.memory', 'Peak memory', 'MiB', { against: 'grown.tenth.memory' })
    ]
  },
  {
    title: 'Network shape, ten times the size',
    beside: 'Plain size',
    rows: [
      rate('large.advertisements', 'Advertisements', { against: 'network.advertisements', target: 0.7 }),
      cost('large.cpu', 'Processor time for each', 'ms', { against: 'network.cpu' }),
      rate('large.hits', 'Hits', { against: 'network.hits', target: 0.7 }),
      rate('large.kubo', 'Hits on /routing/v1, as Kubo asks', { against: 'network.kubo', target: 0.7 }),
      cost('large.disk', 'Disk for each multihash', 'B', { against: 'network.disk' }),
      cost('large.restart', 'Restart to first answer', 's', { against: 'network.restart' })
    ]
  },
  {
    title: 'Beyond memory',
    rows: [
      { key: 'huge.multihashes', label: 'Multihashes', unit: '' },
      rate('huge.ingestSettled', 'Ingest, with merging'),
      rate('huge.diskHits', 'Hits from the disk'),
      cost('huge.diskHitsP99', 'Hits from the disk: p99', 'ms'),
      cost('huge.diskHitsRead', 'Read for a hit', 'KiB'),
      rate('huge.misses', 'Misses'),
      cost('huge.missesRead', 'Read for a miss', 'KiB'),
      cost('huge.coldStart', 'Share of the store read at a cold start', '%'),
      cost('huge.disk', 'Disk for each multihash', 'B'),
      cost('huge.amplification', 'Bytes written for each byte kept', ''),
      cost('huge.restart', 'Restart to first answer', 's')
    ]
  },
  {
    title: 'Peak memory at scale',
    beside: 'Configured',
    rows: [
      cost('large.memory', 'Network shape, ten times the size', 'MiB', { against: 'large.budget', target: 1 }),
      cost('huge.memory', 'Beyond memory', 'MiB', { against: 'huge.budget', target: 1 })
    ]
  },
  {
    title: 'One chain, ten times as long',
    beside: 'Plain length',
    rows: [cost('depth.memory', 'Peak memory', 'MiB', { against: 'chain.memory' })]
  },
  {
    title: 'On Cassandra',
    beside: 'The bare driver',
    rows: [
      rate('cluster.bulk', 'Bulk: multihashes', { against: 'cluster.bulkBare', target: 0.7 }),
      rate('cluster.chain', 'One chain: advertisements', { against: 'cluster.chainBare' }),
      rate('cluster.network', 'Network shape: advertisements', { against: 'cluster.networkBare' }),
      rate('cluster.hits', 'Network shape: hits', { against: 'cluster.hitsBare', target: 0.7 }),
      rate('cluster.saturated', 'The same, 128 at once', { against: 'cluster.saturatedBare', target: 0.7 }),
      rate('cluster.direct', 'Called directly', { against: 'cluster.hitsBare', target: 0.7 }),
      rate('cluster.uncached', 'Over HTTP, with no record cached', { against: 'cluster.hitsBare', target: 0.7 }),
      cost('cluster.disk', 'Disk for each multihash', 'B'),
      cost('cluster.recordDisk', 'Disk for each advertisement', 'B')
    ]
  },
  {
    title: 'On Cassandra, beside one storetheindex',
    rows: [
      rate('cluster.bulk', 'Bulk: multihashes'),
      rate('cluster.chain', 'One chain: advertisements', { target: 1 }),
      rate('cluster.network', 'Network shape: advertisements', { target: 1 }),
      rate('cluster.hits', 'Network shape: hits')
    ]
  },
  {
    title: 'Publishing a CAR',
    beside: 'Reading and hashing it',
    rows: [
      { key: 'publish.rate', against: 'publish.hashRate', label: 'From start to serving', unit: 'MiB/s', target: 0.5 },
      cost('publish.memory', 'Peak resident memory', 'MiB')
    ]
  },
  {
    title: 'With no indexer',
    ours: 'This machine',
    rows: [
      rate('ceilings.bulk', 'Fetching and hashing in bulk: multihashes'),
      rate('ceilings.chain', 'Fetching and hashing one chain: advertisements'),
      rate('ceilings.signatures', "Ed25519 checks on one core, by Node's crypto"),
      rate('ceilings.hits', 'Answers from a bare node:http'),
      rate('ceilings.socket', 'Answers from a socket that sends fixed bytes')
    ]
  }
]

const over = (a, b) => (a === undefined || !b ? undefined : a / b)

/** The row with its figures, any of which may be undefined. `stolen` is the most steal time that one of them had. */
export function fill(row, { figures, stolen }) {
  const sides = {
    ours: ['ipnid', row.key],
    other: row.against ? ['ipnid', row.against] : ['storetheindex', row.peerKey ?? row.key],
    baseline: ['baseline', row.key]
  }
  const [ours, other, baseline] = Object.values(sides).map(([indexer, key]) => figures[indexer]?.[key])
  const ratio = over(ours, other)
  const reached = row.target && ratio !== undefined ? (row.lower ? ratio <= row.target : ratio >= row.target) : undefined
  return {
    ...row,
    ours,
    other,
    ratio,
    baseline,
    baselineRatio: over(ours, baseline),
    met: row.most ? ours <= row.most : reached,
    stolen: Math.max(...Object.values(sides).map(([indexer, key]) => stolen[indexer]?.[key] ?? 0))
  }
}

export const rounded = (value, digits = 3) => value.toLocaleString('en-US', { maximumSignificantDigits: digits })

export function withUnit(value, unit) {
  if (value === undefined) return ''
  const number = rounded(value / ({ KiB: 2 ** 10, MiB: 2 ** 20 }[unit.slice(0, 3)] ?? 1))
  return /^[a-zµ]/i.test(unit) ? `${number} ${unit}` : number + unit
}
