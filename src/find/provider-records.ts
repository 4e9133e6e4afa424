import { standing } from '../catalog/position.js'
import type { ClaimRecord, ContextRecord, ExtendedSet } from '../catalog/records.js'
import type { ProviderRecord } from '../services.js'

/** Most answers need only the JSON, so the bytes are decoded when asked for. */
class Result implements ProviderRecord {
  readonly provider: string
  readonly addresses: readonly string[]
  readonly json: string
  readonly extended: true | undefined
  private readonly context: string
  private readonly data: string

  constructor(provider: string, addresses: readonly string[], contextId: string, metadata: string, extended?: true) {
    this.provider = provider
    this.addresses = addresses
    this.context = contextId
    this.data = metadata
    this.extended = extended
    // As in Go, an empty ContextID is left out.
    this.json = JSON.stringify({ ContextID: contextId || undefined, Metadata: metadata, Provider: { ID: provider, Addrs: addresses } })
  }

  get contextId(): Uint8Array {
    return Buffer.from(this.context, 'base64')
  }

  get metadata(): Uint8Array {
    return Buffer.from(this.data, 'base64')
  }
}

/** Records are never changed in place, so the same objects give the same lines. */
const made = new WeakMap<
  ContextRecord,
  { addresses: readonly string[]; chainSet?: ExtendedSet; floor: number; records: ProviderRecord[] }
>()

/** A context's lines in an answer: the provider's own, then the context's extended providers, then the chain's. */
export function recordsOf(
  claim: ClaimRecord,
  context: ContextRecord,
  addresses: readonly string[],
  floor: number
): readonly ProviderRecord[] {
  const chainSet = standing(claim.extended, floor)
  const held = made.get(context)
  if (held?.addresses === addresses && held.chainSet === chainSet && held.floor === floor) return held.records

  const metadata = standing(context.metadata, floor)
  if (metadata === undefined) return []
  const own = standing(context.extended, floor)
  const overrides = own?.override && own.providers.length > 0
  const records = [new Result(claim.provider, addresses, context.contextId, metadata)]
  for (const entry of [...(own?.providers ?? []), ...((!overrides && chainSet?.providers) || [])]) {
    const data: string = entry.metadata || metadata
    if (entry.addresses.length === 0 || (entry.id === claim.provider && data === metadata)) continue
    records.push(new Result(entry.id, entry.addresses, context.contextId, data, true))
  }
  made.set(context, { addresses, chainSet, floor, records })
  return records
}
