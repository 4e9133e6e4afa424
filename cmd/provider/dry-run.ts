/** `ipnid publish --dry-run`. */
import { realpath } from 'node:fs/promises'
import { IpnidError } from '../../src/errors.js'
import { type Plan, preview } from '../../src/publisher/preview.js'
import { counted, formatBytes, note, print, printJson, printTable } from '../output.js'
import { hasChain, OFFLINE } from './contexts.js'
import type { ControlRequest } from './control-requests.js'
import { printing } from './events.js'
import { withPublisher } from './session.js'

const REACH = { loopback: 'this machine', private: "this machine's private networks", public: 'anyone who reaches this machine' }

function printPlan({ paths, others, indexers, addresses, scope }: Plan): void {
  for (const { path, roots, files, ignore, warnings } of paths) {
    const rows = files.map((file) => [file.state, formatBytes(file.bytes), file.roots.join(' '), file.path])
    if (rows.length > 0) printTable([['STATE', 'SIZE', 'CID', 'PATH'], ...rows])
    for (const root of roots) print(`Root CID: ${root}`)
    const given = files.filter(({ state }) => state !== 'withdrawn')
    const size = formatBytes(given.reduce((sum, { bytes }) => sum + bytes, 0))
    print(
      `Would publish ${path} (${counted(given.length, 'file')}, ${size})${ignore.length > 0 ? `, ignoring ${ignore.join(' ').replaceAll('\n', ' ')}` : ''}`
    )
    for (const warning of warnings) note(`Warning: ${path}: ${warning}`)
  }
  for (const path of others) print(`Published before, and given out too: ${path}`)
  print(`Would announce to: ${indexers.join(', ') || 'no indexer'}`)
  print(addresses.length > 0 ? `Would serve at: ${addresses.join(', ')}` : `Would serve to: ${REACH[scope]}`)
  note('This was a dry run: nothing was published.')
}

export async function dryRun(path: string, request: Extract<ControlRequest, { action: 'preview' }>, json?: true): Promise<void> {
  if (request.given.kubo || request.flags['--listen-routing'])
    throw new IpnidError('ERR_USAGE', '--dry-run lists paths, not what a Kubo gives: "ipfs pin ls" lists its pins')
  if (!hasChain(path) && request.paths.length === 0)
    throw new IpnidError('ERR_USAGE', 'nothing has been published yet: name a CAR, a file or a folder')
  let plan!: Plan
  if (!hasChain(path)) plan = await preview({ additions: [request], given: request.given, folder: await realpath(path).catch(() => path) })
  else {
    await printing(json, (emit) =>
      withPublisher(path, { settings: OFFLINE, request, emit: (event) => (event.event === 'plan' ? (plan = event) : emit(event)) })
    )
  }
  if (json) printJson({ event: 'plan', ...plan })
  else printPlan(plan)
}
