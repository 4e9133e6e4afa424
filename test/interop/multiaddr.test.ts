/** Holds our multiaddrs to go-multiaddr's, on generated addresses that are sound, oddly spelled or damaged. SEED and RUNS vary them. */
import assert from 'node:assert/strict'
import { describe, test } from 'node:test'
import { multiaddr } from '@multiformats/multiaddr'
import fc from 'fast-check'
import { codeOf } from '../../src/errors.js'
import { decodeAddresses, usableAddresses } from '../../src/protocol/address/addresses.js'
import { answerAddresses } from '../../src/protocol/address/answer-addresses.js'
import { parseMultiaddr } from '../../src/protocol/address/multiaddr.js'
import { addressScope } from '../../src/scope.js'
import { without } from '../support/tools.js'
import { binaryAddress, damagedAddress, ipAddress, oddAddress, plainAddress } from './generated-addresses.js'
import { goParse } from './go.js'

const sample = (arbitrary) =>
  fc.sample(arbitrary, { seed: Number(process.env.SEED ?? 20_261_221), numRuns: Number(process.env.RUNS ?? 4000) })
const base64 = (bytes) => Buffer.from(bytes).toString('base64')

/** Each input, with how Go reads it. */
async function withGo(kind, inputs) {
  const parsed = await goParse(kind, inputs)
  return inputs.map((input, index) => [input, parsed[index]])
}

function assertSame(address, go, input) {
  // Go prints a space in an http-path as a plus, and we escape it.
  const text = go.text.replaceAll(/(?<=\/http-path\/)[^/]+/g, (path) => path.replaceAll('+', '%20'))
  assert.equal(base64(address.bytes), go.bytes, input)
  if (address.toString() !== go.text) assert.equal(address.toString(), text, input)
}

function assertBothKinds(pairs) {
  const share = pairs.filter(([, go]) => go).length / pairs.length
  assert.ok(share > 0.1 && share < 0.9, `Go takes ${share} of the inputs, so they test too little`)
}

describe("multiaddrs are Go's", { skip: without('go') }, () => {
  test('text that is not damaged is usable just when Go parses it, and means the same', async () => {
    const pairs = await withGo('text', [...sample(plainAddress), ...sample(oddAddress)])
    assertBothKinds(pairs)
    for (const [text, go] of pairs) {
      assert.equal(usableAddresses([text]).length > 0, go !== null, text)
      if (go) assertSame(parseMultiaddr(text), go, text)
    }
  })

  test('damaged text is usable only when Go parses it, and means the same', async () => {
    const pairs = await withGo('text', sample(damagedAddress))
    assertBothKinds(pairs)
    for (const [text, go] of pairs.filter(([each]) => usableAddresses([each]).length > 0)) {
      assert.ok(go, text)
      assertSame(parseMultiaddr(text), go, text)
    }
  })

  test('bytes are read just when Go reads them, unless a name is not UTF-8', async () => {
    const pairs = await withGo('binary', sample(binaryAddress))
    assertBothKinds(pairs)
    for (const [bytes, go] of pairs) {
      if (go?.text.includes('\ufffd')) assert.doesNotThrow(() => decodeAddresses([bytes]))
      else if (go) assertSame(decodeAddresses([bytes])[0], go, base64(bytes))
      else {
        try {
          assert.deepEqual(decodeAddresses([bytes]), [], base64(bytes))
        } catch (error) {
          if (codeOf(error) !== 'ERR_MALFORMED') throw error
        }
      }
    }
  })

  test('Go and JavaScript parse every address of an answer, without httpath', async () => {
    const answered = answerAddresses([plainAddress, oddAddress, damagedAddress].flatMap(sample), 'loopback')
    assert.ok(answered.length > 1000)
    for (const [text, go] of await withGo('text', answered)) {
      assert.ok(go, text)
      // The Go program has go-libipni's httpath, which other Go programs lack; the JavaScript library refuses it.
      assert.doesNotThrow(() => multiaddr(text), text)
    }
  })

  test("an IP address is public just when storetheindex's FilterIPs keeps it, and the dial guard calls it public too", async () => {
    const pairs = await withGo('text', sample(ipAddress))
    assertBothKinds(pairs.map(([text, go]) => [text, go.public]))
    // Go keeps a few addresses that lead into a private network, such as those of a local NAT64.
    for (const [text, go] of pairs) {
      const isPublic = go.public && addressScope(/\/ip[46]\/([^/]+)/.exec(text)[1]) === 'public'
      assert.equal(answerAddresses([text], 'routable').length > 0, isPublic, text)
    }
  })
})
