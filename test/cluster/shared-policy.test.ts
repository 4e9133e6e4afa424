import assert from 'node:assert/strict'
import { test } from 'node:test'
import { strictest } from '../../src/cluster/shared-policy.js'
import { policy as schema } from '../../src/config/sections/ingest.js'
import { Policy } from '../../src/policy/policy.js'
import { seeded } from '../sim/time.js'

const PEERS = ['a', 'b', 'c', 'd']
const DEFAULT = schema.parse({})

/** What a policy decides of each peer. */
function decisions(config) {
  const policy = new Policy({ settings: new Map(), claimsOfPublisher: () => [] }, () => config)
  return PEERS.map((peer) => ({
    allowed: policy.isAllowed(peer),
    trusted: policy.isTrusted(peer),
    quota: policy.quotaOf(peer)?.quota ?? Infinity,
    thirdParties: config.thirdParties
  }))
}

test("a cluster's policy grants a peer what every node's own grants, and a node without settings changes nothing", () => {
  const random = seeded(1)
  const some = () => PEERS.filter(() => random.chance(0.5))
  const anyPolicy = () => ({
    allow: random.chance(0.5),
    except: some(),
    thirdParties: random.chance(0.7),
    trustedPublishers: some(),
    quota: random.int(0, 3),
    quotas: some().map((peer) => ({ peer, quota: random.int(0, 4) }))
  })
  for (let round = 0; round < 500; round++) {
    const policies = Array.from({ length: random.int(1, 3) }, anyPolicy)
    const trusting = policies.filter(({ trustedPublishers }) => trustedPublishers.length > 0)
    const wanted = PEERS.map((peer, index) => {
      const own = policies.map((each) => decisions(each)[index])
      return {
        allowed: own.every(({ allowed }) => allowed),
        trusted: trusting.length > 0 && trusting.every(({ trustedPublishers }) => trustedPublishers.includes(peer)),
        quota: Math.min(...own.map(({ quota }) => quota)),
        thirdParties: own.every(({ thirdParties }) => thirdParties)
      }
    })
    assert.deepEqual(decisions(strictest(policies)), wanted)
    assert.deepEqual(decisions(strictest([DEFAULT, ...policies.toReversed()])), wanted)
  }
})
