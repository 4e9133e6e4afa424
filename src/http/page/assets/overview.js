/** The node's name, its totals, and the plot of ingest. */
import { byId, say } from './dom.js'
import { short, whole } from './format.js'
import { noteState } from './notice.js'
import { watch } from './watch.js'

function plot(rates) {
  const highest = Math.max(...rates, 10)
  const power = 10 ** Math.floor(Math.log10(highest))
  const top = [1, 2, 4, 6, 8, 10].map((step) => step * power).find((value) => value >= highest)
  const bars = rates.map((rate, second) => (rate > 0 ? `M${second} 100v${-Math.max((rate / top) * 100, 1)}h.8V100z` : ''))
  byId('plot').setAttribute('d', bars.join(''))
  say('top', short(top))
  say('middle', short(top / 2))
}

function showOverview({ id, version, frozen, paused, entries, backlog, ingested, publishers }) {
  say('node', `${id} · v${version}`)
  noteState(paused ? 'Ingest is paused. "ipnid admin status" says why.' : frozen ? 'This indexer is frozen: new entries wait.' : '')
  say('entries', whole(entries))
  say('rate', whole(Math.round(ingested.slice(-5).reduce((sum, rate) => sum + rate) / 5)))
  say('backlog', whole(backlog))
  say('count', whole(publishers))
  plot(ingested)
}

export function startOverview() {
  watch({ path: () => 'overview', pause: 1000, areas: ['ingest'], onAnswer: showOverview })
}
