import assert from 'node:assert/strict'
import { readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, test } from 'node:test'
import { silentLogger } from '../../src/log.js'
import { Certificate } from '../../src/tls/certificate.js'
import { ask, metric } from '../http/ask.js'
import { startBareServers } from '../http/bare-servers.js'
import { fileOf } from '../publisher/support.js'
import { scratch } from '../support/paths.js'
import { without } from '../support/tools.js'
import { until } from '../support/wait.js'
import { askHttp1, authorityFile, HTTPS, issue, openHttp2, openssl } from './support.js'

async function serve(t, tls) {
  const errors = []
  const logger = { ...silentLogger, error: ({ error }) => errors.push(error) }
  const servers = await startBareServers(t, { config: { listen: { finder: HTTPS }, tls }, logger })
  const served = async (options) => (await askHttp1(`${servers.addresses.finder}/health`, options)).serial
  return { ...servers, errors, served }
}

describe('a certificate', { skip: without('openssl'), concurrency: true }, () => {
  test('that cannot be used is refused at the start, with its cause', async () => {
    const { files, cert } = issue()
    const locked = fileOf(openssl('pkey', '-in', files.keyFile, '-aes128', '-passout', 'pass:secret'))
    for (const [change, message] of [
      [{ certFile: join(scratch(), 'absent') }, /cannot read the TLS certificate .*absent: there is no such file/],
      [{ keyFile: scratch() }, /cannot read the TLS key .*: it is a folder/],
      [{ certFile: fileOf('') }, /holds no PEM certificate$/],
      [{ certFile: files.keyFile, keyFile: files.certFile }, /holds no PEM certificate, but a key/],
      [{ keyFile: files.certFile }, /holds no PEM private key/],
      [{ keyFile: locked }, /needs a passphrase/],
      [{ keyFile: issue().files.keyFile }, /is not that of the first certificate/],
      [{ certFile: fileOf(`${cert}${readFileSync(authorityFile(), 'utf8').slice(0, 200)}`) }, /is not a usable PEM chain/]
    ]) {
      await assert.rejects(
        Certificate.open(() => Object.assign({}, files, change), silentLogger),
        { code: 'ERR_TLS', message }
      )
    }
  })

  test('may share one file with its key, in UTF-16, indented, and with no line between the two', async (t) => {
    const { cert, key, serial } = issue()
    const file = fileOf(Buffer.from(`\ufeff${key.trim()}${cert}`.replaceAll('\n', '\r\n  '), 'utf16le'))
    assert.equal(await (await serve(t, { certFile: file, keyFile: file })).served(), serial)
  })

  test('is renewed through a swapped link, and open connections go on', async (t) => {
    const [old, renewed] = [issue(), issue(undefined, 30)]
    const live = join(scratch(), 'live')
    symlinkSync(join(old.files.certFile, '..'), live)
    const { served, addresses, errors } = await serve(t, { certFile: join(live, 'cert.pem'), keyFile: join(live, 'key.pem') })
    const open = openHttp2(t, addresses.finder)
    assert.equal((await open.ask('/health')).status, 200)
    assert.equal(await served(), old.serial)

    symlinkSync(join(renewed.files.certFile, '..'), `${live}.new`)
    renameSync(`${live}.new`, live)
    await until('the renewal is served', async () => (await served()) === renewed.serial)
    assert.equal((await open.ask('/health')).status, 200)
    assert.equal((await openHttp2(t, addresses.finder).ask('/health')).status, 200)
    const expiry = metric((await ask(`${addresses.admin}/metrics`)).text, 'ipnid_tls_certificate_expiry_seconds')
    assert.equal(Math.round((expiry - Date.now() / 1000) / 86_400), 30)
    assert.deepEqual(errors, [])
  })

  const install = ({ certFile, keyFile }, { cert, key }) => [writeFileSync(certFile, cert), writeFileSync(keyFile, key)]
  for (const [name, spoil, message] of [
    ['half written', (files) => writeFileSync(files.certFile, issue().cert.slice(0, 300)), /holds no PEM certificate/],
    ['without its key', (files) => writeFileSync(files.certFile, issue().cert), /is not that of/],
    ['expired', (files) => install(files, issue(undefined, -1)), /expired at/],
    ['missing', (files) => rmSync(files.keyFile), /no such file/]
  ]) {
    test(`stays when its renewal is ${String(name)}, until a good one comes`, async (t) => {
      const [old, good] = [issue(), issue()]
      const { served, errors } = await serve(t, old.files)
      spoil(old.files)
      assert.match(await until('the refusal is logged', () => errors[0]), message)
      assert.equal(await served(), old.serial)
      install(old.files, good)
      await until('the renewal is served', async () => (await served()) === good.serial)
      assert.equal(errors.length, 1)
    })
  }

  test('that has expired lets the node start, is logged, and gives way to other files in the configuration', async (t) => {
    const { served, errors, settings } = await serve(t, issue(undefined, -1).files)
    assert.match(await until('the expiry is logged', () => errors[0]), /expired at/)
    const good = issue()
    settings.tls = good.files
    await until('the new files are served', async () => (await served({ rejectUnauthorized: false })) === good.serial)
  })
})
