/** Reaches the data folder's publisher: by opening it, or else through the process that has it. */
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf } from '../../src/errors.js'
import { createPublisher, type PublisherOptions } from '../../src/publisher/index.js'
import { replaceFile } from '../../src/util/files.js'
import { createLogger } from '../node/logger.js'
import { forgetControl, readControl, sendOrder, takeOrders } from './control.js'
import type { Emit } from './events.js'
import { carryOut, following, type Order, type Session } from './orders.js'

/** How long another process may hold the chain without taking orders, as it does while it starts and stops. */
const PATIENCE = 15_000

export type Settings = Omit<PublisherOptions, 'path' | 'logger' | 'privateKey'> & { exportTo?: string }

const settingsFile = (path: string): string => join(path, 'publisher', 'last-run.json')

export function saveSettings(path: string, settings: Settings): Promise<void> {
  return replaceFile(settingsFile(path), JSON.stringify(settings))
}

/** Those of the last `ipnid publish`. */
export function lastSettings(path: string): Promise<Settings | undefined> {
  return readFile(settingsFile(path), 'utf8').then(
    (text) => JSON.parse(text) as Settings,
    () => undefined
  )
}

interface Plan {
  settings: Settings
  order: Order
  emit: Emit
  /** Runs once this process has the chain, in place of `carryOut`. */
  own?: (session: Session) => Promise<void>
  /** Whether to take other commands' orders meanwhile. */
  serves?: boolean
}

/** Carries out an order. If another process took it, that one's indexers are waited for, and its process ID is returned. */
export async function withPublisher(path: string, { settings, order, emit, own, serves }: Plan): Promise<number | undefined> {
  const logger = await createLogger({ level: 'warn', format: 'auto' })
  for (const deadline = Date.now() + PATIENCE; ; await sleep(50)) {
    const publisher = await createPublisher({ ...settings, path, logger }).catch((error: unknown) => {
      if (codeOf(error) !== 'ERR_PUBLISHER_RUNNING' || Date.now() > deadline) throw error
    })
    if (!publisher) {
      const control = await readControl(path)
      const sent = following(emit)
      if (!control || !(await sendOrder(control, order, sent.emit))) continue
      if (order.order !== 'list') await sendOrder(control, sent.wait, emit)
      return control.pid
    }

    const session = { publisher, exportTo: settings.exportTo }
    let refuseOrders: (() => Promise<void>) | undefined
    try {
      await forgetControl(path)
      if (serves) refuseOrders = await takeOrders(path, session)
      await (own ? own(session) : carryOut(session, order, emit))
      return undefined
    } finally {
      await refuseOrders?.()
      await publisher.stop()
    }
  }
}
