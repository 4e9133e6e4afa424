import type { DamageStatus } from '../services.js'
import type { Store } from './store.js'

/** The store's losses as an operator sees them. */
export function damageStatus(store: Store): DamageStatus[] {
  return (store.damage?.list() ?? []).map(({ time, lost, reason, mended, waiting }) => ({
    time,
    lost,
    reason,
    mended,
    waitingFor: waiting?.publishers ?? []
  }))
}
