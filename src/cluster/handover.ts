import { randomUUID } from 'node:crypto'
import { type Key, keys } from '../catalog/records/records.js'
import type { Command } from '../catalog/records/sync-records.js'
import { codeOf } from '../errors.js'
import { sleep } from '../util/clock.js'
import type { IngestDependencies } from '../ingest/dependencies.js'
import type { PublisherQueue } from '../ingest/sync/publisher-queue.js'

/** How long an operator's command is waited for when it is another node's to take. */
const HANDOVER_MS = 5000
const HANDOVER_POLL_MS = 50
const COMMANDS_AT_ONCE = 128

/** Gets each command to the node that works on its publisher: this one, or through the store another of its cluster. */
export class Handover {
  private readonly parts: IngestDependencies
  private readonly queue: PublisherQueue
  /** Each publisher's last operator's command that this node has stored, until it is seen to be taken. */
  private readonly handedOver = new Map<string, Key<Command>>()

  constructor(parts: IngestDependencies, queue: PublisherQueue) {
    this.parts = parts
    this.queue = queue
  }

  /**
   * Resolves once the command has taken effect here, or is stored for the node that works on its publisher.
   * An operator's command is then given a few seconds to be taken, so that the next look at this node shows its effect.
   */
  async submit(command: Command): Promise<void> {
    if (await this.queue.execute(command)) return
    const { recordStore } = this.parts.catalog
    const key = keys.command(`${command.time}-${randomUUID()}`)
    recordStore.commit('', [{ key, value: command }])
    await recordStore.flushed('')
    if (command.kind === 'announce' || command.kind === 'forget') return
    this.handedOver.set(command.publisher, key)
    const end = this.parts.clock.now() + HANDOVER_MS
    while (!this.queue.runners.stopped && this.parts.clock.now() < end && (await this.isAwaited(command.publisher)))
      await sleep(this.parts.clock, HANDOVER_POLL_MS)
  }

  /** Whether an operator's command that this node has stored is yet to be taken. If not, the resident records show its effect. */
  async isAwaited(publisher: string): Promise<boolean> {
    const key = this.handedOver.get(publisher)
    if (!key) return false
    const { runners } = this.queue
    try {
      if (await this.parts.catalog.recordStore.get(key)) return true
      const isCurrent = (await runners.refresh(publisher)) || runners.get(publisher) !== undefined
      if (!isCurrent) return true
    } catch (error) {
      if (codeOf(error) === 'ERR_STORE_UNAVAILABLE') return true
      throw error
    }
    if (this.handedOver.get(publisher) === key) this.handedOver.delete(publisher)
    return this.handedOver.has(publisher)
  }

  /** Carries out the stored commands from the time `since` on, as far as their publishers can be had. Returns the time of the oldest that is left. */
  async executeStored(since: number): Promise<number> {
    const { recordStore } = this.parts.catalog
    let oldest = Infinity
    if (!this.parts.config().ingest.enabled) return oldest
    await recordStore.flushed('')
    for (let from = String(since); ;) {
      const rows = await recordStore.scan(keys.command(from), COMMANDS_AT_ONCE)
      // A publisher's commands are taken in turn, and none after one that is left.
      const turns = new Map<string, Promise<boolean>>()
      for (const [item, command] of rows) {
        const take = async (mayGoOn: boolean): Promise<boolean> => {
          const isDone = mayGoOn && (await this.executeOne(item, command))
          if (!isDone) oldest = Math.min(oldest, command.time)
          return isDone
        }
        turns.set(command.publisher, turns.get(command.publisher)?.then(take) ?? take(true))
      }
      await Promise.all(turns.values())
      if (rows.length < COMMANDS_AT_ONCE) return oldest
      from = `${rows[rows.length - 1][0]}!`
    }
  }

  /** False when the command stays stored. */
  private async executeOne(item: string, command: Command): Promise<boolean> {
    const { runners } = this.queue
    if (!runners.mayAskFor(command.publisher)) return false
    if (!(await this.queue.execute(command).catch((error: unknown) => runners.complain(error)))) return false
    this.parts.catalog.recordStore.commit('', [{ key: keys.command(item), value: undefined }])
    return true
  }
}
