/** The web page, and the JSON that it alone reads. */
import { shownFailure, shownStatus } from '../../find/shown-status.js'
import type { Failure } from '../../catalog/records/sync-records.js'
import { linkText } from '../../protocol/ipld/link.js'
import { parsePeerId } from '../../protocol/peer/peer-id.js'
import type { Scope } from '../../scope.js'
import type { AdvertisementReport, Problem, PublisherStatus } from '../../status/types.js'
import { version } from '../../version.js'
import { cidOf, flagOf, integerOf, unreadable } from '../parameters.js'
import { HttpError, type Call } from '../reply.js'
import type { Handler, Routes } from '../router.js'
import { sendAsset } from './assets.js'
import { causeOf } from './cause.js'
import { ORDERS, PAGE_SIZE, publisherList } from './publisher-list.js'
import type { IndexerDependencies } from '../servers.js'

const ADVERTISEMENTS_A_PAGE = 20

function shownReport(report: AdvertisementReport, scope: Scope): AdvertisementReport {
  const failure = report.failure && shownFailure(report.failure, scope)
  return { ...report, failure, reason: failure ? causeOf(failure) : report.reason }
}

/** `detail` is the message, where the cause is in other words. */
function problemJson({ message, ...problem }: Problem): object {
  const cause = problem.kind === 'error' ? causeOf({ ...problem, message } as Failure) : message
  return { ...problem, cause, detail: cause === message ? undefined : message }
}

export function pageRoutes({ finder, diagnosis, ingest, admin, activity, config }: IndexerDependencies): Routes {
  const listing = publisherList(() => ingest.publisherStatuses(), diagnosis)

  function statusFor({ scope }: Call, id: string): PublisherStatus | undefined {
    const status = ingest.publisherStatus(id)
    return status && shownStatus(status, scope)
  }

  async function overview(call: Call): Promise<void> {
    const { id, frozen, paused } = await admin.status()
    const { rows, backlog } = await listing(call.scope)
    const totals = { entries: finder.entryCount(), publishers: rows.length, backlog }
    call.json({ id, version, frozen, paused: paused !== undefined, ...totals, ingested: activity.history() })
  }

  async function publishers(call: Call): Promise<void> {
    const query = call.query()
    const sort = (query.get('sort') || 'trouble') as keyof typeof ORDERS
    if (!Object.hasOwn(ORDERS, sort)) throw new HttpError(400, `sort must be one of ${Object.keys(ORDERS).join(', ')}`)
    const typed = query.get('search')?.trim() ?? ''
    // A provider's ID finds its publisher, and a peer ID may be spelled as a CID.
    const peer = parsePeerId(typed)
    const search = peer && !ingest.publisherStatus(peer) ? ((await finder.provider(peer))?.publisher?.id ?? peer) : (peer ?? typed)
    const wanted = { search, sort, reverse: flagOf(query, 'reverse'), page: integerOf(query, 'page', 1) ?? 1 }
    const selected = await (await listing(call.scope)).select(wanted)
    const rows = selected.rows.map(({ publisher, state, backlog, lastContact, problems, nextRetry }) => {
      return { publisher, state, backlog, lastContact, problems, nextRetry }
    })
    call.json({ now: Date.now(), ...selected, pageSize: PAGE_SIZE, rows })
  }

  async function publisher(call: Call): Promise<void> {
    const id = parsePeerId(call.parameter.trim())
    if (!id) throw new HttpError(400, unreadable(call.parameter, 'a peer ID'))
    const from = call.query().get('from')
    const status = statusFor(call, id)
    const refusal = diagnosis.refusal(id)
    if (!status) {
      const why = refusal?.kind === 'blocked' ? 'its policy blocks it' : 'it has not announced here, or has been removed'
      throw new HttpError(404, `this indexer knows no publisher ${id}: ${why}`)
    }
    const chain = await diagnosis.chain(id, ADVERTISEMENTS_A_PAGE, from ? linkText(cidOf(from)) : undefined)
    call.json({
      now: Date.now(),
      ...status,
      state: refusal?.kind ?? status.state,
      problems: diagnosis.problems(status).map(problemJson),
      advertisements: chain.advertisements.map((report) => shownReport(report, call.scope)),
      older: chain.older
    })
  }

  /** What holds this very advertisement up. Its publisher's other problems are those of other advertisements. */
  function problemsOf(call: Call, { cid, state, publisher: id, failure }: AdvertisementReport): Problem[] {
    const status = id !== undefined && (state === 'unknown' || state === 'pending' || state === 'resyncing') && statusFor(call, id)
    if (!status) return []
    // Of a failed fetch of entries, earlier releases stored too little for advice.
    const error = failure?.stage === 'entries' && !failure.cid ? undefined : failure
    const own = { gaps: status.gaps.filter((gap) => gap === cid), forked: undefined, skipped: [], error }
    const overQuota = state === 'unknown' ? undefined : status.overQuota
    return diagnosis.problems({ ...status, ...own, overQuota }).filter(({ kind }) => kind !== 'refused')
  }

  async function advertisement(call: Call): Promise<void> {
    const cid = cidOf(call.parameter.trim())
    const report = shownReport(await diagnosis.advertisement(cid.toString()), call.scope)
    const isContent = report.state === 'unknown' && (await finder.find(cid.multihash.bytes)).length > 0
    call.json({ now: Date.now(), ...report, problems: problemsOf(call, report).map(problemJson), isContent })
  }

  const get = (handler: Handler): Routes[string] => ({
    GET(call) {
      if (!config().find.webPage) throw new HttpError(404, 'the web page is off (find.webPage)')
      return handler(call)
    }
  })

  return {
    '/': get((call) => sendAsset(call, 'index.html')),
    '/index.html': get((call) => sendAsset(call, 'index.html')),
    '/page/{file}': get((call) => sendAsset(call, call.parameter)),
    '/overview': get(overview),
    '/overview/publishers': get(publishers),
    '/overview/publishers/{publisher}': get(publisher),
    '/overview/advertisements/{cid}': get(advertisement)
  }
}
