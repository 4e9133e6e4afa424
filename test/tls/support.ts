/** Certificates from a test authority, and clients of both HTTP versions that trust it. */
import { execFileSync } from 'node:child_process'
import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect as connectHttp2 } from 'node:http2'
import { request } from 'node:https'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { scratch } from '../support/paths.js'

export const HTTPS = '/ip4/127.0.0.1/tcp/0/https'
const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes']

export const openssl = (...args) => execFileSync('openssl', args, { stdio: 'pipe' })

let authority
/** The file of the authority's certificate. */
export function authorityFile() {
  if (!authority) {
    authority = join(scratch(), 'ca')
    openssl('req', '-x509', ...NEW_KEY, '-keyout', `${authority}.key`, '-out', authority, '-subj', '/CN=test authority')
  }
  return authority
}

/** `files` is the `tls` setting. Negative `days` make a certificate that has expired. */
export function issue(names = 'IP:127.0.0.1', days = 2) {
  const folder = scratch()
  const [certFile, keyFile, order, extensions] = ['cert.pem', 'key.pem', 'order', 'extensions'].map((name) => join(folder, name))
  writeFileSync(extensions, `subjectAltName=${names}`)
  openssl('req', ...NEW_KEY, '-keyout', keyFile, '-out', order, '-subj', '/CN=test')
  const signer = ['-CA', authorityFile(), '-CAkey', `${authorityFile()}.key`, '-CAcreateserial']
  openssl('x509', '-req', '-in', order, ...signer, '-days', `${days}`, '-extfile', extensions, '-out', certFile)
  const [cert, key] = [readFileSync(certFile, 'utf8'), readFileSync(keyFile, 'utf8')]
  return { files: { certFile, keyFile }, cert, key, serial: new X509Certificate(cert).serialNumber }
}

export const trusting = () => ({ ca: readFileSync(authorityFile()) })

export async function askHttp1(url, { method = 'GET', headers, body, ...options } = {}) {
  const sent = request(url, { method, headers, agent: false, ALPNProtocols: ['http/1.1'], ...trusting(), ...options })
  const [response] = await once(sent.end(body), 'response')
  const serial = response.socket.getPeerCertificate().serialNumber
  return { status: response.statusCode, headers: response.headers, body: await buffer(response), serial }
}

/** One HTTP/2 connection, closed after the test. `ask` rejects if its stream is reset. */
export function openHttp2(t, url, options) {
  const session = connectHttp2(url, { ...trusting(), ...options }).on('error', () => {})
  t.after(() => session.destroy())
  async function ask(path, { method = 'GET', headers, body } = {}) {
    const stream = session.request({ ':path': path, ':method': method, ...headers }, { endStream: body === undefined })
    if (body !== undefined) stream.end(body)
    const [answer] = await once(stream, 'response')
    return { status: answer[':status'], headers: answer, body: await buffer(stream) }
  }
  return { session, ask }
}
