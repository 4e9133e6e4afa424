/** `/moderation`: what a node's operator has allowed, blocked and removed, and how a replica reads that of its source. */
import { z } from 'zod'
import type { ToldRemoval } from '../../catalog/records/sync-records.js'
import { normalPeerId } from '../../protocol/peer/peer-id.js'
import { parseAs } from '../../util/parse-as.js'
import { LARGEST_LIST } from './import-publishers.js'
import type { RemoteIndexer } from './remote-indexer.js'

/** Carries `follow.token`. `Authorization` is left to the login of a proxy. */
export const TOKEN_HEADER = 'ipnid-follow-token'

const by = z.enum(['command', 'configuration', 'source'])
const time = z.iso.datetime().optional()
const decisionShape = z.object({ Peer: z.string(), Time: time, By: by })
const removalShape = z.object({
  Publisher: z.string(),
  Provider: z.string().optional(),
  Time: time,
  By: by,
  Head: z.string().optional(),
  Returned: z.array(z.string()).optional()
})
const moderationShape = z.object({ Blocked: z.array(decisionShape), Allowed: z.array(decisionShape), Removed: z.array(removalShape) })

export type ModerationJson = z.infer<typeof moderationShape>

export interface Decision {
  peer: string
  allowed: boolean
  /** The configuration gives none. */
  time?: number
  by: z.infer<typeof by>
}

export interface Moderation {
  decisions: Decision[]
  removals: (ToldRemoval & { publisher: string; by: Decision['by'] })[]
}

export function moderationJson({ decisions, removals }: Moderation): ModerationJson {
  const text = (ms: number | undefined): string | undefined => (ms === undefined ? undefined : new Date(ms).toISOString())
  const those = (allowed: boolean): ModerationJson['Blocked'] =>
    decisions.filter((each) => each.allowed === allowed).map((each) => ({ Peer: each.peer, Time: text(each.time), By: each.by }))
  return {
    Blocked: those(false),
    Allowed: those(true),
    Removed: removals.map((each) => ({
      Publisher: each.publisher,
      Provider: each.provider,
      Time: text(each.time),
      By: each.by,
      Head: each.head,
      Returned: each.returned
    }))
  }
}

function moderationFrom({ Blocked, Allowed, Removed }: ModerationJson): Moderation {
  const ms = (text: string | undefined): number | undefined => (text === undefined ? undefined : Date.parse(text))
  const those = (list: ModerationJson['Blocked'], allowed: boolean): Decision[] =>
    list.map(({ Peer, Time, By }) => ({ peer: normalPeerId(Peer), allowed, time: ms(Time), by: By }))
  return {
    decisions: [...those(Allowed, true), ...those(Blocked, false)],
    removals: Removed.map(({ Publisher, Provider, Time, By, Head, Returned }) => ({
      publisher: normalPeerId(Publisher),
      provider: Provider === undefined ? undefined : normalPeerId(Provider),
      time: ms(Time),
      by: By,
      head: Head,
      returned: Returned
    }))
  }
}

/** Gives nothing while the list's `ETag` is still `known`. A list with any fault is refused whole, as what it lacks would count as undone. */
export async function readModeration(
  source: RemoteIndexer,
  token: string,
  known: string | undefined,
  signal: AbortSignal
): Promise<{ moderation: Moderation; etag?: string } | undefined> {
  try {
    const headers = { [TOKEN_HEADER]: token, ...(known && { 'if-none-match': known }) }
    const { status, text, etag } = await source.get('/moderation', LARGEST_LIST, signal, headers)
    if (status === 304) return undefined
    if (status === 403) throw new Error('it answered 403; give both nodes the same follow.token')
    const json = status === 200 ? parseAs(moderationShape, text) : undefined
    if (!json) throw new Error(`it answered ${status} and no such list; a replica's source must be the find server of a current ipnid`)
    return { moderation: moderationFrom(json), etag }
  } catch (cause) {
    throw source.failure('read the blocks and removals', cause)
  }
}
