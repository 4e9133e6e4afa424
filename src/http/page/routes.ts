/** The web page, and the JSON that it alone reads. */
import { shownAdvertisement, shownStatus } from '../../find/shown-status.js'
import { parsePeerId } from '../../protocol/peer/peer-id.js'
import type { PublisherStatus } from '../../status/types.js'
import { version } from '../../version.js'
import { cidOf, flagOf, integerOf, peerOf } from '../parameters.js'
import { HttpError, type Call } from '../reply.js'
import type { Handler, Routes } from '../router.js'
import { sendAsset } from './assets.js'
import { ORDERS, PAGE_SIZE, publisherList } from './publisher-list.js'
import type { IndexerDependencies } from '../servers.js'

const RECENT_ADVERTISEMENTS = 20

export function pageRoutes({ finder, diagnosis, ingest, admin, activity, config }: IndexerDependencies): Routes {
  const listing = publisherList(() => ingest.publisherStatuses())

  function statusFor({ scope }: Call, id: string): PublisherStatus | undefined {
    const status = ingest.publisherStatus(id)
    return status && shownStatus(status, scope)
  }

  async function overview(call: Call): Promise<void> {
    const { id, frozen, paused } = await admin.status()
    const { statuses, backlog } = await listing(call.scope)
    const totals = { entries: finder.entryCount(), publishers: statuses.length, backlog }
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
    const { statuses, ...place } = await (await listing(call.scope)).select(wanted)
    const rows = statuses.map(({ publisher, state, backlog, lastContact, error, nextRetry, gaps, forked, overQuota }) => {
      return { publisher, state, backlog, lastContact, error: error?.message, nextRetry, gaps: gaps.length, forked, overQuota }
    })
    call.json({ now: Date.now(), ...place, pageSize: PAGE_SIZE, rows })
  }

  async function publisher(call: Call): Promise<void> {
    const id = peerOf(call)
    const status = statusFor(call, id)
    if (!status) throw new HttpError(404, `this indexer knows no publisher ${id}`)
    const recent = await diagnosis.recentAdvertisements(id, RECENT_ADVERTISEMENTS)
    const advertisements = recent.map((report) => shownAdvertisement(report, call.scope))
    call.json({ now: Date.now(), ...status, problems: diagnosis.problems(status), advertisements })
  }

  async function advertisement(call: Call): Promise<void> {
    const cid = cidOf(call.parameter.trim())
    const report = shownAdvertisement(await diagnosis.advertisement(cid.toString()), call.scope)
    const status = report.publisher === undefined ? undefined : statusFor(call, report.publisher)
    const isAwaited = report.state !== 'indexed' && report.state !== 'skipped'
    // A waiting advertisement shares its publisher's problems, except the gaps, forks and skips of other advertisements.
    const problems = (status && isAwaited ? diagnosis.problems(status) : []).filter(
      ({ kind, cid: subject }) => (kind !== 'gap' && kind !== 'fork' && kind !== 'skipped') || (kind === 'gap' && subject === report.cid)
    )
    const isContent = report.state === 'unknown' && (await finder.find(cid.multihash.bytes)).length > 0
    call.json({ now: Date.now(), ...report, problems, isContent, nextRetry: status?.nextRetry })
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
