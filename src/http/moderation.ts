/** The list of what is blocked and removed: on the admin server for the operator, and on the find server for the operator's replicas. */
import { hash, timingSafeEqual } from 'node:crypto'
import type { Config } from '../config/schema.js'
import { moderationJson, TOKEN_HEADER } from '../ingest/follow/moderation-feed.js'
import { type Call, HttpError, JSON_TYPE, NO_STORE } from './reply.js'
import type { Routes } from './router.js'
import type { IndexerDependencies } from './servers.js'

function isReplica(call: Call, { follow }: Config): boolean {
  const given = String(call.request.headers[TOKEN_HEADER] ?? '')
  return given !== '' && timingSafeEqual(hash('sha256', given, 'buffer'), hash('sha256', follow.token, 'buffer'))
}

export function moderationRoute({ admin, config }: IndexerDependencies, audience: 'operator' | 'replicas'): Routes {
  return {
    '/moderation': {
      GET(call) {
        if (audience === 'replicas' && !isReplica(call, config()))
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
