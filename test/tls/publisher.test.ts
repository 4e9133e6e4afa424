import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, test } from 'node:test'
import { fileOf, folderOf, LOOPBACK, noise, openPublisher } from '../publisher/support.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { askHttp1, HTTPS, issue, openHttp2 } from './support.js'

describe('a publisher with TLS', { skip: without('openssl') }, () => {
  test('serves its chain, blocks and CARs over HTTP/2 and HTTP/1.1 as it does without', async (t) => {
    const publisher = await openPublisher(t, { listen: [HTTPS, LOOPBACK], tls: issue().files })
    const [{ roots, advertisement }] = await publisher.add([fileOf(noise('tls', 3 << 20))])
    const plain = `http://127.0.0.1:${publisher.addresses[1].split('/')[4]}`
    const http2 = openHttp2(t, publisher.url)
    const paths = ['head', advertisement].map((name) => `/ipni/v1/ad/${name}`)
    for (const path of [...paths, `/ipfs/${roots[0]}?format=raw`, `/ipfs/${roots[0]}?format=car`, '/ipfs/nonsense']) {
      for (const method of ['GET', 'HEAD']) {
        const wanted = await fetch(plain + path, { method })
        const bytes = Buffer.from(await wanted.arrayBuffer())
        for (const { status, headers, body } of [await http2.ask(path, { method }), await askHttp1(publisher.url + path, { method })]) {
          assert.deepEqual([status, headers['content-type'], body.equals(bytes)], [wanted.status, wanted.headers.get('content-type'), true])
        }
      }
    }
  })

  test('serves many large blocks at once on one connection', async (t) => {
    const publisher = await openPublisher(t, { tls: issue().files })
    const content = noise('block', 1 << 20)
    const [{ roots }] = await publisher.add([fileOf(content)])
    const { ask } = openHttp2(t, publisher.url)
    await ask('/ipni/v1/ad/head')
    const answers = await Promise.all(Array.from({ length: 100 }, () => ask(`/ipfs/${roots[0]}?format=raw`)))
    assert.ok(answers.every(({ body }) => body.equals(content)))
  })

  test('resets the stream of a CAR that it cannot finish, and keeps the connection', async (t) => {
    const publisher = await openPublisher(t, { tls: issue().files })
    const folder = folderOf({ a: 'first', b: 'second' })
    const [{ roots }] = await publisher.add([folder])
    writeFileSync(join(folder, 'b'), 'edited')
    const { ask } = openHttp2(t, publisher.url)
    await assert.rejects(ask(`/ipfs/${roots[0]}?format=car`), { code: 'ERR_HTTP2_STREAM_ERROR' })
    assert.equal((await ask('/ipni/v1/ad/head')).status, 200)
  })

  test('advertises hosts that its certificate holds', async (t) => {
    for (const [names, host] of [
      ['DNS:localhost,IP:127.0.0.1', '/ip4/127.0.0.1'],
      ['DNS:localhost', '/dns/localhost'],
      ['DNS:*.example.org,DNS:files.example.org,DNS:www.example.org', '/dns/files.example.org'],
      ['IP:192.0.2.7', '/ip4/192.0.2.7'],
      ['IP:2001:db8::7', '/ip6/2001:db8::7']
    ]) {
      const { addresses } = await openPublisher(t, { listen: [HTTPS], tls: issue(names).files })
      assert.deepEqual(
        addresses.map((address) => address.replace(/\/tcp\/\d+/, '')),
        [`${host}/https`]
      )
    }
  })

  test('says what it lacks', async (t) => {
    const wildcard = { listen: [HTTPS], tls: issue('DNS:*.example.org').files }
    await assert.rejects(openPublisher(t, wildcard), /names no single host.*needs a public address/)
    await openPublisher(t, { ...wildcard, publicAddresses: ['https://files.example.org'] })
    await assert.rejects(openPublisher(t, { listen: [HTTPS] }), /needs a certificate and its key/)
    await assert.rejects(openPublisher(t, { tls: { certFile: 'cert.pem' } }), /both a certificate and its key/)
  })

  test('picks up a renewal', async (t) => {
    const [{ files }, renewed] = [issue(), issue()]
    const { url } = await openPublisher(t, { tls: files })
    writeFileSync(files.certFile, renewed.cert)
    writeFileSync(files.keyFile, renewed.key)
    await until('the renewal is served', async () => (await askHttp1(`${url}/ipni/v1/ad/head`)).serial === renewed.serial)
  })
})
