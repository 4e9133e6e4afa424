/** "Who has this content?" */
import { byId, cell, fill, say } from './dom.js'
import { startQuestion } from './question.js'

function verdictOn(count) {
  if (count === 0) return 'No provider is listed for it here. It may have been removed, or never advertised, or not be indexed yet.'
  return count === 1 ? '1 provider' : count < 100 ? `${count} providers` : 'The first 100 providers'
}

const rowOf = ({ ID, Protocols, Addrs }) => [cell(ID, 'code'), cell(Protocols.length > 0 ? Protocols : 'unknown'), cell(Addrs, 'code long')]

function showVerdict(text, className, providers = []) {
  say('verdict', text)
  byId('verdict').className = className
  fill(byId('providers'), providers.map(rowOf))
}

export function startLookup() {
  startQuestion('cid', {
    path: 'routing/v1/providers/',
    areas: ['verdict', 'providers'],
    hint: 'Enter a CID, such as bafy… or Qm…, or a link that has one.',
    onAnswer: ({ Providers }) => showVerdict(verdictOn(Providers.length), 'quiet', Providers),
    onText: showVerdict
  })
}
