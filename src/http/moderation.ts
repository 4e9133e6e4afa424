/** The list of what is blocked and removed: on the admin server for the operator, and on the find server for the operator's replicas. */
import { hash } from 'node:crypto'
import { moderationJson, TOKEN_HEADER } from '../ingest/follow/moderation-feed.js'
import { HttpError, JSON_TYPE, NO_STORE } from './reply.js'
import type { Routes } from './router.js'
import type { IndexerDependencies } from './servers.js'
import { isToken } from './token.js'

export function moderationRoute({ admin, config }: IndexerDependencies, audience: 'operator' | 'replicas'): Routes {
  return {
    '/moderation': {
      GET(call) {
        if (audience === 'replicas' && !isToken(call.request.headers[TOKEN_HEADER]?.toString(), config().follow.token))
          throw new HttpError(403, "this list is for the operator's replicas, which need the same follow.token as this node")
        const body = JSON.stringify(moderationJson(admin.moderation()))
        const etag = `"${hash('sha256', body, 'base64url')}"`
        const headers = [...NO_STORE, 'ETag', etag]
        if (call.request.headers['if-none-match']?.includes(etag)) call.empty(304, headers)
        else call.send(200, JSON_TYPE, body, headers)
      }
    }
  }
}
