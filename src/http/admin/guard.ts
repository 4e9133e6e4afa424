import { hash, timingSafeEqual } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import type { Config } from '../../config/schema.js'
import { isLoopback } from '../../config/socket-address.js'
import { quoted } from '../../protocol/errors.js'
import { bareHost } from '../../protocol/url.js'
import type { Certificate } from '../../tls/certificate.js'
import { HttpError } from '../reply.js'

function sameSecret(a: string, b: string): boolean {
  return timingSafeEqual(hash('sha256', a, 'buffer'), hash('sha256', b, 'buffer'))
}

/**
 * A web page that its reader opens can send requests to loopback. They carry the page's `Origin` or, when its
 * name has been rebound to our address, its `Host`.
 */
export function adminGuard(listenHost: string, config: () => Config, certificate?: Certificate): (request: IncomingMessage) => void {
  return ({ headers: { host = '', origin, authorization = '' }, socket }) => {
    const { token, hosts } = config().admin
    const name = bareHost(host.toLowerCase().replace(/:\d*$/, ''))
    const ours = [listenHost, socket.localAddress?.replace(/^::ffff:/, ''), ...hosts]
    if (!isLoopback(name) && !ours.includes(name) && !certificate?.covers(name))
      throw new HttpError(403, `the host ${quoted(name)} is not this machine, nor listed in admin.hosts`)
    if (origin !== undefined && origin.replace(/^https?:\/\//, '') !== host)
      throw new HttpError(403, 'the admin server takes no requests from other origins')

    if (token === '' && isLoopback(listenHost)) return
    const given = /^bearer +(\S+)$/i.exec(authorization)?.[1]
    if (given === undefined || !sameSecret(given, token)) {
      throw new HttpError(401, 'the admin server needs its token (admin.token) as "Authorization: Bearer <token>"', [
        'WWW-Authenticate',
        'Bearer'
      ])
    }
  }
}
