import { busy } from './busy.js'
import { ceilings } from './ceilings.js'
import { cluster } from './cluster.js'
import { cbor, chain, crowd, depth, far, popular, publish, start } from './fresh.js'
import { libp2p } from './libp2p.js'
import { bulk, grown, huge, large, middle, network, replicated, shared } from './shapes.js'
import { steady } from './steady.js'

/** Each name with its function and its line of help. A workload's figures are named `<workload>.<figure>`. */
export const WORKLOADS = {
  steady: [steady, '200 known publishers announce 50 advertisements of 40 one at a time, twice; every fifth is a removal'],
  busy: [busy, 'lookups while 200 publishers with 150 advertisements of 40 come in'],
  network: [network, '200 publishers with 750 advertisements of 40 multihashes'],
  middle: [middle, '100 publishers with 20 advertisements of 6,000'],
  bulk: [bulk, '4 publishers with 10 advertisements of 500,000'],
  replicated: [replicated, '40 publishers with 200 pieces of 6,000, each held by 8 of them'],
  shared: [shared, 'ipnid only: the same, with one Entries CID for each piece; compared with replicated'],
  grown: [grown, 'ipnid only: a million advertisements of 4, against a tenth of them'],
  start: [start, 'a node just started: a million in bulk, a chain of 1,000, lone announces'],
  chain: [chain, 'one chain of 20,000 advertisements of 10'],
  large: [large, 'ipnid only: the network shape at ten times the size; compared with network'],
  huge: [huge, 'ipnid only: --multihashes in bulk, made as they are served, and lookups from the disk'],
  cbor: [cbor, 'the bulk load in dag-cbor'],
  libp2p: [libp2p, 'the bulk load from Go publishers over libp2p (needs go)'],
  crowd: [crowd, '1,000 publishers with 5 advertisements of 200'],
  far: [far, 'a publisher 50 ms away'],
  popular: [popular, 'one multihash with 10,000 records'],
  depth: [depth, 'ipnid only: memory for one chain of 200,000; compared with chain'],
  ceilings: [ceilings, 'what the machine does without an indexer'],
  cluster: [cluster, 'ipnid on Cassandra, also against the bare driver (needs java and mvn)'],
  publish: [publish, 'ipnid only: publishing a CAR of 5 GiB, against reading and hashing it']
}

export const USUAL = ['steady', 'busy', 'network', 'middle', 'bulk', 'replicated', 'shared']
