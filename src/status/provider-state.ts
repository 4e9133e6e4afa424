import type { ResidentRecords } from '../catalog/records/resident-records.js'
import { keys } from '../catalog/records/records.js'
import type { Policy } from '../policy/policy.js'

/** Every peer that is advertised or has registered, as of now. */
export function providerIds(resident: ResidentRecords): string[] {
  return [...resident.byProvider.keys(), ...resident.registeredPeers().filter((id) => !resident.byProvider.has(id))]
}

/** Undefined for a provider that is not listed. An inactive one is hidden, as its publishers are silent. */
export function providerState(resident: ResidentRecords, policy: Policy, id: string): 'active' | 'inactive' | undefined {
  const claims = policy.claimsOn(id)
  if (claims.length > 0) return claims.every(({ hidden }) => hidden) ? 'inactive' : 'active'
  return policy.isAllowed(id) && resident.setting(keys.registration(id)) ? 'active' : undefined
}
