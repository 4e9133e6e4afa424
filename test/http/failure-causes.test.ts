/** The web page's words for what the system and the libraries say of a publisher. */
import assert from 'node:assert/strict'
import { createServer } from 'node:https'
import { test } from 'node:test'
import { synced } from '../e2e/scenes.js'
import { serve } from '../publisher/support.js'
import { createChain } from '../support/chain.js'
import { startNode } from '../support/node.js'
import { announce, faults, startPublisher } from '../support/publisher.js'
import { without } from '../support/tools.js'
import { certificateFor, listening } from '../transport/fixtures.js'
import { ask } from './ask.js'

test("a failure's cause is in plain words, with the system's own beside it", { skip: without('openssl') }, async (t) => {
  const node = await startNode(t, { ingest: { retryFirst: '1h', retryMax: '1h' } })
  const { port: plain } = new URL(await serve(t, (_, response) => response.end()))
  const { port: selfSigned } = await listening(t, createServer(certificateFor('localhost')))
  for (const [server, cause, detail] of [
    [`${plain}/tls/http`, /TLS handshake failed/, /SSL routines/],
    [`${selfSigned}/https`, /TLS certificate is not trusted$/, /self.signed/]
  ]) {
    const chain = await createChain()
    const { cid } = await chain.add('a', [])
    await announce(node, { publisher: chain.id, cid, addresses: [`/ip4/127.0.0.1/tcp/${server}`] })
    await node.failure(chain)
    for (const path of [`publishers/${chain.id}`, `advertisements/${String(cid)}`]) {
      const [problem] = (await ask(`${node.addresses.finder}/overview/${path}`)).json.problems
      assert.match(problem.cause, cause)
      assert.match(problem.detail, detail)
    }
  }
})

test("a decoder's words are not the cause", async (t) => {
  const [node, chain] = [await startNode(t), await createChain()]
  const publisher = await startPublisher(t, chain)
  await chain.add('a', [])
  await synced(node, publisher)
  publisher.fail('head', faults.body('<html>Welcome</html>'))
  await chain.add('b', [])
  await publisher.announce(node)
  const { Message } = await node.failure(chain)
  const [{ cause, detail }] = (await ask(`${node.addresses.finder}/overview/publishers/${chain.id}`)).json.problems
  assert.deepEqual([cause, detail], ['the answer is not what the protocol asks for', Message])
})
