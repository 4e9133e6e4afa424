/** Runs in the browser. Whatever a publisher wrote goes through `textContent`, and never becomes markup. */
export const SCRIPT = String.raw`
const byId = (id) => document.getElementById(id)
const whole = new Intl.NumberFormat('en').format
const short = new Intl.NumberFormat('en', { notation: 'compact' }).format
const relative = new Intl.RelativeTimeFormat('en', { style: 'narrow' })

function cell(lines, className = '') {
  const td = Object.assign(document.createElement('td'), { className })
  td.append(...[lines].flat().map((textContent) => Object.assign(document.createElement('div'), { textContent })))
  return td
}

// A cell that has not changed stays, so that a selection in it outlives a refresh.
function fill(table, rows) {
  const body = table.tBodies[0]
  while (body.rows.length > rows.length) body.deleteRow(-1)
  rows.forEach((cells, index) => {
    const row = body.rows[index] ?? body.insertRow()
    cells.forEach((td, column) => {
      const old = row.cells[column]
      if (!old) row.append(td)
      else if (!old.isEqualNode(td)) old.replaceWith(td)
    })
  })
  table.hidden = rows.length === 0
}

function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text
}

function when(time, now) {
  const seconds = (Date.parse(time) - now) / 1000
  const [unit, size] = [['day', 86400], ['hour', 3600], ['minute', 60]].find(([, size]) => Math.abs(seconds) >= size) ?? ['second', 1]
  return relative.format(Math.round(seconds / size), unit)
}

async function ask(path) {
  const response = await fetch(path, { cache: 'no-store' })
  if (!response.ok) throw new Error((await response.text()).trim())
  return response.json()
}

let lookups = 0
async function lookUp() {
  const mine = ++lookups
  const { Providers = [], failure } = await ask('routing/v1/providers/' + encodeURIComponent(byId('cid').value)).catch((failure) => ({ failure }))
  if (mine !== lookups) return
  const count = Providers.length
  const found = count === 0 ? 'No provider has advertised it here.' : count === 1 ? '1 provider' : count < 100 ? count + ' providers' : 'The first 100 providers'
  say('verdict', failure?.message ?? found)
  byId('verdict').className = failure ? 'error' : 'quiet'
  fill(byId('providers'), Providers.map(({ ID, Protocols, Addrs }) =>
    [cell(ID, 'code'), cell(Protocols.length > 0 ? Protocols : 'unknown'), cell(Addrs, 'code long')]))
}

function plot(rates) {
  const highest = Math.max(...rates, 10)
  const power = 10 ** Math.floor(Math.log10(highest))
  const top = [1, 2, 4, 6, 8, 10].map((step) => step * power).find((value) => value >= highest)
  const bars = rates.map((rate, second) => rate > 0 ? 'M' + second + ' 100v' + -Math.max(rate / top * 100, 1) + 'h.8V100z' : '')
  byId('plot').setAttribute('d', bars.join(''))
  say('top', short(top))
  say('middle', short(top / 2))
}

function show({ ID, Version, Time, Frozen, Paused, Entries, Backlog, Ingested, PublisherCount, Publishers }) {
  say('node', ID + ' · v' + Version)
  say('notice', Paused ? 'Ingest is paused. "ipnid admin status" says why.' : Frozen ? 'This indexer is frozen: new entries wait.' : '')
  say('entries', whole(Entries))
  say('rate', whole(Math.round(Ingested.slice(-5).reduce((sum, rate) => sum + rate) / 5)))
  say('backlog', whole(Backlog))
  say('count', whole(PublisherCount))
  plot(Ingested)
  fill(byId('publishers'), Publishers.map(({ ID, State, Backlog, LastContact, Error: error, NextRetry, Gaps }) => [
    cell(ID, 'code'),
    cell(State, State),
    cell(whole(Backlog.Advertisements) + (Backlog.Walks > 0 ? '+' : ''), 'number'),
    cell(LastContact ? when(LastContact, Time) : 'never'),
    cell([error?.Message ?? [], Gaps.length > 0 ? 'Its chain has a gap.' : []].flat(), 'long error'),
    cell(!NextRetry ? '' : Date.parse(NextRetry) - Time < 500 ? 'now' : when(NextRetry, Time))
  ]))
  const others = PublisherCount - Publishers.length
  say('others', PublisherCount === 0 ? 'No publisher has announced yet.' : others > 0 ? 'And ' + whole(others) + ' more, at /sync/status on the ingest port.' : '')
}

async function refresh() {
  if (!document.hidden) await ask('overview').then(show, (error) => say('notice', 'The indexer does not answer: ' + error.message))
  byId('notice').hidden = byId('notice').textContent === ''
  setTimeout(refresh, 1000)
}

byId('lookup').addEventListener('submit', (event) => {
  event.preventDefault()
  history.replaceState(null, '', '?' + new URLSearchParams({ cid: byId('cid').value }))
  lookUp()
})
byId('cid').value = new URLSearchParams(location.search).get('cid') ?? ''
if (byId('cid').value) lookUp()
refresh()
`
