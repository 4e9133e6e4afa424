import { hash } from 'node:crypto'
import type { PublisherStatus } from '../../services.js'
import { version } from '../../version.js'
import type { Context } from '../context.js'
import { publisherJson } from '../ingest/sync-status.js'
import { HttpError, type Call } from '../reply.js'
import type { Routes } from '../router.js'
import { MARKUP } from './markup.js'
import { SCRIPT } from './script.js'
import { STYLE } from './style.js'

const PUBLISHERS_SHOWN = 100
/** Anyone may ask for the overview, and it visits every publisher. */
const OVERVIEW_AGE = 500

const source = (text: string): string => `'sha256-${hash('sha256', text, 'base64')}'`

/** Only our own script and style may run, and nothing is loaded from elsewhere. */
const PAGE_HEADERS = [
  'Content-Security-Policy',
  `default-src 'none'; script-src ${source(SCRIPT)}; style-src ${source(STYLE)}; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'self'`,
  'Cache-Control',
  'no-cache'
]

/** Those in trouble, then those with most to do, then those heard from last. */
function byInterest(a: PublisherStatus, b: PublisherStatus): number {
  return (
    Number(b.error !== undefined) - Number(a.error !== undefined) ||
    b.backlog.advertisements - a.backlog.advertisements ||
    (b.lastContact ?? 0) - (a.lastContact ?? 0)
  )
}

export function pageRoutes({ services, activity, config }: Context): Routes {
  let latest: { time: number; overview: Promise<object> } | undefined

  async function overview(): Promise<object> {
    const { admin, finder, ingest } = services
    const { id, frozen, paused } = await admin.status()
    const publishers = ingest.publisherStatuses().toSorted(byInterest)
    return {
      ID: id,
      Version: version,
      Time: Date.now(),
      Frozen: frozen,
      Paused: paused !== undefined,
      Entries: finder.entryCount(),
      Backlog: publishers.reduce((sum, { backlog }) => sum + backlog.advertisements, 0),
      Ingested: activity.history(),
      PublisherCount: publishers.length,
      Publishers: publishers.slice(0, PUBLISHERS_SHOWN).map((status) => ({ ID: status.publisher, ...publisherJson(status) }))
    }
  }

  function requireEnabled(): void {
    if (!config().find.webPage) throw new HttpError(404, 'the web page is off (find.webPage)')
  }

  function page(call: Call): void {
    requireEnabled()
    call.send(200, 'text/html; charset=utf-8', MARKUP, PAGE_HEADERS)
  }

  return {
    '/': { GET: page },
    '/index.html': { GET: page },
    '/overview': {
      async GET(call) {
        requireEnabled()
        if (latest === undefined || performance.now() - latest.time > OVERVIEW_AGE)
          latest = { time: performance.now(), overview: overview() }
        call.json(await latest.overview)
      }
    }
  }
}
