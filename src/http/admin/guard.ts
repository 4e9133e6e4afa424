import type { IncomingMessage } from 'node:http'
import type { Config } from '../../config/schema.js'
import { isLoopback } from '../../config/socket-address.js'
import { quoted } from '../../protocol/errors.js'
import { bareHost } from '../../protocol/address/url.js'
import type { Certificate } from '../../tls/certificate.js'
import { isForwarded } from '../../transport/serve/forwarded.js'
import { isToken } from '../token.js'
import { type Call, HttpError } from '../reply.js'
import type { Handler, Routes } from '../router.js'
import { socketUser } from './socket-user.js'
import type { IndexerDependencies } from '../servers.js'

const ROOT = 0
const ASK_FOR_TOKEN = ['WWW-Authenticate', 'Bearer']

function hasToken({ headers: { authorization = '' } }: IncomingMessage, token: string | undefined): boolean {
  return isToken(/^bearer +(\S+)$/i.exec(authorization)?.[1], token)
}

/**
 * Any web page that the operator opens can send requests to loopback. These are refused by the page's `Origin` or, when its
 * name has been rebound to our address, its `Host`.
 */
export function adminGuard(listenHost: string, config: () => Config, certificate?: Certificate): (call: Call) => true {
  return ({ request }) => {
    const { host = '', origin } = request.headers
    const { token, hosts } = config().admin
    const name = bareHost(host.toLowerCase().replace(/:\d*$/, ''))
    const ours = [listenHost, request.socket.localAddress?.replace(/^::ffff:/, ''), ...hosts]
    if (!isLoopback(name) && !ours.includes(name) && !certificate?.covers(name))
      throw new HttpError(403, `the host ${quoted(name)} is not this machine, nor listed in admin.hosts`)
    if (origin !== undefined && origin.replace(/^https?:\/\//, '') !== host)
      throw new HttpError(403, 'the admin server takes no requests from other origins')

    if ((token === '' && isLoopback(listenHost)) || hasToken(request, token)) return true
    throw new HttpError(401, 'the admin server needs its token (admin.token) as "Authorization: Bearer <token>"', ASK_FOR_TOKEN)
  }
}

/** Every user of the machine can reach loopback, so without `admin.token` the client must be the daemon's own user, or root. */
async function requireOwner(request: IncomingMessage, { admin, config }: IndexerDependencies): Promise<void> {
  if (hasToken(request, config().admin.token)) return
  // A forwarded request's socket shows the proxy's user, not the client's. `adminGuard` has already checked `Origin`.
  const { origin: _own, ...headers } = request.headers
  const user = isForwarded({ httpVersion: request.httpVersion, headers }) ? undefined : await socketUser(request.socket)
  if (user !== undefined) {
    if (user === ROOT || user === process.geteuid?.()) return
    throw new HttpError(403, `user ${user} may not do this: it takes the daemon's own user, root, or a token that is set as admin.token`)
  }
  if (!request.socket.destroyed && hasToken(request, await admin.folderToken())) return
  throw new HttpError(
    401,
    'the user of this connection cannot be told: send "Authorization: Bearer <token>", with the content of admin.token in the data folder',
    ASK_FOR_TOKEN
  )
}

/** The same routes, of which other users may call only the methods in `open`. */
export function ownerOnly(routes: Routes, dependencies: IndexerDependencies, open: string[] = []): Routes {
  const guarded =
    (handler: Handler): Handler =>
    (call) =>
      requireOwner(call.request, dependencies).then(() => handler(call))
  const guard = (methods: Routes[string]): Routes[string] =>
    Object.fromEntries(
      Object.entries(methods).map(([name, handler]) => [name, !handler || open.includes(name) ? handler : guarded(handler)])
    )
  return Object.fromEntries(Object.entries(routes).map(([path, methods]) => [path, guard(methods)]))
}
