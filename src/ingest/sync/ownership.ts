import type { Command } from '../../catalog/records/sync-records.js'

/** Decides which node works on a publisher. Only that node writes the publisher's records. */
export interface Ownership {
  /** Whether other nodes work on the same store. */
  readonly isShared: boolean
  /** False for a while after another node was found to own the publisher. */
  mayAskFor(publisher: string): boolean
  /** Gives nothing when another node owns the publisher. Otherwise the resident records are current, and `lost` aborts if it is taken away. */
  acquire(publisher: string): Promise<{ lost?: AbortSignal } | undefined>
  /** Gives the publisher up, once `work` has ended. */
  giveUp(publisher: string, work: Promise<void>): Promise<void>
  /** Leaves a command for the node that owns its publisher. */
  handOver(command: Command): Promise<void>
  /** Whether an operator's command that was handed over is yet to be taken. If not, the resident records show its effect. */
  isAwaited(publisher: string): Promise<boolean>
  /** The node is stopping, and need not wait for other nodes. */
  stop(): void
}

/** A single node owns every publisher. */
export const SINGLE_NODE: Ownership = {
  isShared: false,
  mayAskFor: () => true,
  acquire: async () => ({}),
  giveUp: (_publisher, work) => work,
  handOver: async () => {},
  isAwaited: async () => false,
  stop() {}
}
