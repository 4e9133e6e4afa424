/** `ipnid contexts list` and `ipnid contexts remove`. */
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { dataFolder } from '../../src/config/folder.js'
import { codeOf, IpnidError } from '../../src/errors.js'
import { formatBytes, formatCount, note, printJson, printTable } from '../output.js'
import { printing, type Emit, type ListedContext } from './events.js'
import { carryOut, trackAdvertisements, type ControlRequest, type Session } from './control-requests.js'
import { withPublisher } from './session.js'

/** Settings that open the chain without serving it, and so leave its addresses as they are. */
export const OFFLINE = { listen: [] }

export const hasChain = (path: string): boolean => existsSync(join(path, 'publisher', 'chain'))

function rowsOf({ contextId, entries, sources, provider }: ListedContext): string[][] {
  const start = [contextId, formatCount(entries)]
  if (sources.length === 0) return [[...start, '', '', provider ? `(provided by ${provider})` : '']]
  return sources.map(({ path, roots, bytes, modified }) => [
    ...start,
    formatBytes(bytes),
    roots.join(' '),
    modified ? `${path} (modified since)` : path
  ])
}

export async function listContexts({ json }: { json?: true }): Promise<void> {
  const path = dataFolder(process.env)
  const rows: string[][] = []
  const emit: Emit = (line) => {
    if (line.event !== 'context') return
    if (json) printJson({ ...line, event: undefined })
    else rows.push(...rowsOf(line))
  }
  if (hasChain(path)) await withPublisher(path, { settings: OFFLINE, request: { action: 'list' }, emit })
  if (rows.length > 0) printTable([['CONTEXT', 'ENTRIES', 'SIZE', 'ROOT', 'PATH'], ...rows.sort((a, b) => a[4].localeCompare(b[4]))])
  else if (!json) note(`Nothing is published from ${path}.`)
}

/** With no publisher running, it serves the chain as the last one did, just until the indexers have the removal. */
export async function removeContexts(names: string[], { json }: { json?: true }): Promise<void> {
  const path = dataFolder(process.env)
  if (!hasChain(path)) throw new IpnidError('ERR_NOT_FOUND', `nothing is published from ${path}`)
  const request: ControlRequest = { action: 'remove', names, cwd: process.cwd() }
  const states = new Map<string, string>()
  const pid = await printing(json, (print) => {
    const { emit, wait } = trackAdvertisements((event) => {
      if (event.event === 'indexer') states.set(event.indexer, event.state)
      print(event)
    })
    const onOpened = async (session: Session): Promise<void> => {
      await carryOut(session, request, emit)
      await carryOut(session, wait, emit)
    }
    return withPublisher(path, { settings: {}, request, emit, onOpened }).catch((error: unknown) => {
      // The last run's port, certificate or address may be gone. The removal is then made without serving.
      if (!['ERR_LISTEN', 'ERR_TLS', 'ERR_NO_ADDRESS', 'ERR_AUDIENCE'].includes(codeOf(error) ?? '')) throw error
      return withPublisher(path, { settings: OFFLINE, request, emit })
    })
  })
  const isIndexed = states.size > 0 && [...states.values()].every((state) => state === 'indexed')
  if (pid === undefined && !isIndexed)
    note('The removal is in the chain. Indexers that lack it will hear of it when "ipnid publish" next runs.')
}
