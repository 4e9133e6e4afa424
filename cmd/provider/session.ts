/** Reaches the data folder's publisher: by opening it, or else through the process that has it. */
import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf } from '../../src/errors.js'
import { openPublisher } from '../../src/publisher/publisher.js'
import { createLogger } from '../node/logger.js'
import { forgetControl, readControl, sendOrder, takeOrders } from './control.js'
import type { Emit } from './events.js'
import type { Settings } from './flags.js'
import { carryOut, trackAdvertisements, type Order, type Session } from './control-requests.js'

/** How long another process may hold the chain without taking orders, as it does while it starts and stops. */
const BUSY_TIMEOUT_MS = 15_000

interface Plan {
  settings: Settings
  order: Order
  emit: Emit
  /** Runs in place of `order` when this process has opened the publisher. */
  onOpened?: (session: Session) => Promise<void>
  /** Whether to take other commands' orders meanwhile. */
  takesOrders?: boolean
}

/** Carries out an order. If another process took it, that one's indexers are waited for, and its process ID is returned. */
export async function withPublisher(path: string, { settings, order, emit, onOpened, takesOrders }: Plan): Promise<number | undefined> {
  const logger = await createLogger({ level: 'warn', format: 'auto' })
  for (const deadline = Date.now() + BUSY_TIMEOUT_MS; ; await sleep(50)) {
    const opened = await openPublisher({ ...settings, path, logger }, order.order === 'publish' ? order.paths : []).catch(
      (error: unknown) => {
        if (codeOf(error) !== 'ERR_PUBLISHER_RUNNING' || Date.now() > deadline) throw error
      }
    )
    if (!opened) {
      const control = await readControl(path)
      const sent = trackAdvertisements(emit)
      if (!control || !(await sendOrder(control, order, sent.emit))) continue
      if (order.order !== 'list') await sendOrder(control, sent.wait, emit)
      return control.pid
    }

    const session = { ...opened, routing: settings.routing }
    let stopTakingOrders: (() => Promise<void>) | undefined
    try {
      await forgetControl(path)
      if (takesOrders) stopTakingOrders = await takeOrders(path, session)
      await (onOpened ? onOpened(session) : carryOut(session, order, emit))
      return undefined
    } finally {
      await stopTakingOrders?.()
      await opened.publisher.stop()
    }
  }
}
