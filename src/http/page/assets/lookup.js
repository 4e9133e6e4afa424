/** "Who has this content?" */
import { byId, cell, fill, say } from './dom.js'
import { ask, parameter, setParameters } from './requests.js'

let latest = 0

function verdictOn(count) {
  if (count === 0) return 'No provider has advertised it here.'
  return count === 1 ? '1 provider' : count < 100 ? `${count} providers` : 'The first 100 providers'
}

async function lookUp() {
  const mine = ++latest
  const path = `routing/v1/providers/${encodeURIComponent(parameter('cid'))}`
  const { Providers = [], failure } = await ask(path).catch((error) => ({ failure: error }))
  if (mine !== latest) return
  say('verdict', failure?.message ?? verdictOn(Providers.length))
  byId('verdict').className = failure ? 'error' : 'quiet'
  const rowOf = ({ ID, Protocols, Addrs }) => [
    cell(ID, 'code'),
    cell(Protocols.length > 0 ? Protocols : 'unknown'),
    cell(Addrs, 'code long')
  ]
  fill(byId('providers'), Providers.map(rowOf))
}

export function startLookup() {
  byId('lookup').addEventListener('submit', (event) => {
    event.preventDefault()
    setParameters({ cid: byId('cid').value })
    void lookUp()
  })
  byId('cid').value = parameter('cid')
  if (parameter('cid')) void lookUp()
}
