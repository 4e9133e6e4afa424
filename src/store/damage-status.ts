import type { Damage, Store } from './store.js'

export type DamageStatus = Pick<Damage, 'time' | 'lost' | 'reason' | 'mended'> & { waitingFor: string[] }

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
