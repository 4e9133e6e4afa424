import { keys } from '../../catalog/records/records.js'
import { IpnidError } from '../../errors.js'
import { unlessFaulty } from '../../store/unless-faulty.js'
import type { IngestDependencies } from '../dependencies.js'

/** What a provider's signed peer record says. */
export interface PeerAddresses {
  peer: string
  addresses: string[]
  sequence: bigint
}

/** Stores the addresses that a provider registers, unless they are stale or beyond a limit. */
export async function register(
  { catalog: { resident, recordStore, store }, clock, config }: Pick<IngestDependencies, 'catalog' | 'clock' | 'config'>,
  { peer, addresses, sequence }: PeerAddresses
): Promise<void> {
  const { limits } = config()
  const earlier = resident.setting(keys.registration(peer))
  if (earlier && BigInt(earlier.sequence) >= sequence) {
    throw new IpnidError(
      'ERR_STALE_RECORD',
      `the sequence number ${sequence} is not above ${earlier.sequence}, that of the last registration`
    )
  }
  if (addresses.length > limits.addresses)
    throw new IpnidError('ERR_LIMIT', `${addresses.length} addresses are more than limits.addresses (${limits.addresses})`)
  const isStranger = (id: string): boolean => resident.claimsOfProvider(id).length === 0
  if (!earlier && isStranger(peer) && resident.registeredPeers().filter(isStranger).length >= limits.strangers) {
    throw new IpnidError('ERR_LIMIT', `limits.strangers (${limits.strangers}) peers have registered without a valid advertisement`)
  }
  await unlessFaulty(store, () => {
    recordStore.commit('', [{ key: keys.registration(peer), value: { addresses, sequence: String(sequence), time: clock.wallTime() } }])
    return recordStore.flushed('')
  })
}
