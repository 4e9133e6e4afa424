import assert from 'node:assert/strict'
import { createHook } from 'node:async_hooks'
import { getEventListeners } from 'node:events'
import { test } from 'node:test'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { CID } from 'multiformats/cid'
import { checkBlock } from '../../src/protocol/ipld/block.js'
import { LISTEN, startHost } from '../p2p/hosts.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { httpStreams, never, open } from '../transport/fixtures.js'
import { startGoPublisher } from './go.js'

setFlagsFromString('--expose-gc')
const collect = runInNewContext('gc')

/** The timers made from now on that have neither fired nor been cleared, whether or not they keep the process alive. */
function watchTimers(t) {
  const timers = new Set()
  const hook = createHook({ init: (id, type) => type === 'Timeout' && timers.add(id), destroy: (id) => timers.delete(id) }).enable()
  t.after(() => hook.disable())
  return timers
}

for (const [name, requests] of Object.entries({ TCP: 10_000, QUIC: 2000 })) {
  test(`${requests} requests over libp2p on ${name} leave no streams, listeners or timers behind`, { skip: without('go') }, async (t) => {
    const publisher = await startGoPublisher({ listen: [LISTEN[name]] })
    t.after(() => publisher.stop())
    const cid = CID.parse(await publisher.put('context', 1))
    const host = await startHost(t, { listen: [] })
    const { transport } = open(t, {}, host)
    const endpoint = { publisher: publisher.id, address: publisher.addresses[0], scope: 'loopback' }
    await transport.head(endpoint, never)

    // A listener left on anything that lasts would keep its stream from being collected.
    const [connection] = host.getConnections()
    const streams = []
    const newStream = connection.newStream.bind(connection)
    connection.newStream = (...args) => newStream(...args).then((stream) => (streams.push(new WeakRef(stream)), stream))
    const timers = watchTimers(t)
    let aborted = 0

    async function request(i) {
      const controller = new AbortController()
      if (i % 10 > 0) return checkBlock(cid, await transport.block(endpoint, cid, 'Advertisement', never))
      return transport.block(endpoint, cid, 'Advertisement', controller.signal, () => controller.abort()).catch(() => aborted++)
    }
    await Promise.all(
      Array.from({ length: 8 }, async () => {
        for (let i = 0; i < requests / 8; i++) await request(i)
      })
    )

    assert.deepEqual([aborted, host.getConnections()], [requests / 10, [connection]])
    assert.ok(streams.length >= requests - 8)
    await until('both sides have closed every stream', async () => httpStreams(host) + (await publisher.streams()) === 0)
    assert.deepEqual(getEventListeners(never, 'abort'), [])
    // The host's own heartbeats and pings are a handful.
    assert.ok(timers.size < 20, `${timers.size} timers are left`)
    await until(
      'the streams are collected',
      () => {
        collect()
        return streams.filter((stream) => stream.deref()).length < 20
      },
      10_000
    )
  })
}
