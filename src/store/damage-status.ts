import type { Damage, Store } from './store.js'

export function unrepairedDamage({ damage }: Pick<Store, 'damage'>): Damage[] {
  return damage?.list().filter(({ mended }) => mended === undefined) ?? []
}

/** The store's losses as an operator sees them. */
export interface DamageStatus {
  time: number
  lost: 'postings' | 'records'
  reason: string
  /** When the last of it was fetched again. */
  mended?: number
  /** The publishers that still have something to serve again. */
  waitingFor: string[]
}

export function damageStatus(store: Store): DamageStatus[] {
  return (store.damage?.list() ?? []).map(({ time, lost, reason, mended, waiting }) => ({
    time,
    lost,
    reason,
    mended,
    waitingFor: waiting?.publishers ?? []
  }))
}
