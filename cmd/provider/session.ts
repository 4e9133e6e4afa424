/** Reaches the data folder's publisher: by opening it, or else through the process that has it. */
import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf } from '../../src/errors.js'
import { openPublisher } from '../../src/publisher/publisher.js'
import { createLogger } from '../node/logger.js'
import { forgetControl, readControl, sendRequest, takeRequests } from './control.js'
import type { Emit } from './events.js'
import type { Settings } from './flags.js'
import { carryOut, trackAdvertisements, type ControlRequest, type Session } from './control-requests.js'

/** How long another process may hold the chain without taking requests, as it does while it starts and stops. */
const BUSY_TIMEOUT_MS = 15_000

interface Plan {
  settings: Settings
  request: ControlRequest
  emit: Emit
  onChange?: Session['onChange']
  /** Runs in place of `request` when this process has opened the publisher, which takes other commands' requests meanwhile. */
  onOpened?: (session: Session) => Promise<void>
}

/** Carries out a request. If another process took it, that one's indexers are waited for, and its process ID is returned. */
export async function withPublisher(path: string, { settings, request, emit, onChange, onOpened }: Plan): Promise<number | undefined> {
  const logger = createLogger({ level: 'warn', format: 'auto' })
  for (const deadline = Date.now() + BUSY_TIMEOUT_MS; ; await sleep(50)) {
    const opened = await openPublisher({ ...settings, path, logger }, request.action === 'publish' ? request.paths : []).catch(
      (error: unknown) => {
        if (codeOf(error) !== 'ERR_PUBLISHER_RUNNING' || Date.now() > deadline) throw error
      }
    )
    if (!opened) {
      const control = await readControl(path)
      const sent = trackAdvertisements(emit)
      if (!control || !(await sendRequest(control, request, sent.emit))) continue
      if (request.action !== 'list' && request.action !== 'preview') await sendRequest(control, sent.wait, emit)
      return control.pid
    }

    const session = { ...opened, routing: settings.routing, onChange }
    let stopTakingRequests: (() => Promise<void>) | undefined
    try {
      await forgetControl(path)
      if (onOpened) stopTakingRequests = await takeRequests(path, session)
      await (onOpened ? onOpened(session) : carryOut(session, request, emit))
      return undefined
    } finally {
      await stopTakingRequests?.()
      await opened.publisher.stop()
    }
  }
}
