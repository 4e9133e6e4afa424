/** Commands about the node as a whole. */
import { isAbsolute } from 'node:path'
import { z } from 'zod'
import { refuseUrl } from '../../config/local-path.js'
import { messageOf } from '../../errors.js'
import { patiently } from '../connections.js'
import { HttpError, type Call } from '../reply.js'
import type { Routes } from '../router.js'
import type { IndexerDependencies } from '../servers.js'

/** Go's levels, the most talkative first, and ours for each. */
const LOG_LEVELS = new Map([
  ['debug', 'debug'],
  ['info', 'info'],
  ['warn', 'warn'],
  ['error', 'error'],
  ['dpanic', 'silent'],
  ['panic', 'silent'],
  ['fatal', 'silent']
])

function absolutePath(text: string): string {
  try {
    refuseUrl(text, 'the folder')
  } catch (error) {
    throw new HttpError(400, messageOf(error))
  }
  if (!isAbsolute(text) || text.includes('\0')) throw new HttpError(400, 'the folder must be an absolute path')
  return text
}

export function nodeRoutes({ admin, bodies, logger }: IndexerDependencies): Routes {
  async function backup(call: Call): Promise<void> {
    const { Folder } = await bodies.json(call.request, z.object({ Folder: z.string() }), '{"Folder":"/absolute/path"}')
    await patiently(call, admin.backup(absolutePath(Folder)))
    call.empty(200)
  }

  async function reloadConfig(call: Call): Promise<void> {
    const { applied, needRestart } = await admin.reloadConfig()
    call.json({ Applied: applied, NeedRestart: needRestart })
  }

  /** We have one log, so of the levels given for any subsystems the most talkative holds. */
  function setLogLevel(call: Call): void {
    const given = [...call.query().values()].map((level) => level.toLowerCase())
    const level = [...LOG_LEVELS].find(([name]) => given.includes(name))?.[1]
    if (level === undefined) throw new HttpError(400, 'give a level as ?ipnid=debug, info, warn or error')
    if (!('level' in logger)) throw new HttpError(501, 'the program that runs this indexer keeps its own log')
    logger.level = level
    call.empty(200)
  }

  return {
    '/freeze': { PUT: (call) => admin.setFrozen(true).then(() => call.empty(200)) },
    '/unfreeze': { PUT: (call) => admin.setFrozen(false).then(() => call.empty(200)) },
    '/compact': { POST: (call) => patiently(call, admin.compact()).then(() => call.empty(200)) },
    '/backup': { POST: backup },
    '/reloadconfig': { POST: reloadConfig },
    '/config/log/level': { POST: setLogLevel },
    '/config/log/subsystems': { GET: (call) => call.text(200, 'ipnid') }
  }
}
