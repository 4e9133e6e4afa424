import { valueAboveFloor } from '../catalog/chain/position.js'
import type { ContextCopy, ExtendedSet } from '../catalog/records/records.js'
import { answerAddresses, type Audience } from '../protocol/address/answer-addresses.js'
import { knownProtocols } from '../protocol/ipni/metadata.js'
import type { ProviderRecord } from './types.js'

/** All of a provider's contexts share one list of addresses. */
const providerTexts = new WeakMap<readonly string[], { provider: string; text: string }>()

function providerJson(provider: string, addresses: readonly string[]): string {
  let held = providerTexts.get(addresses)
  if (held?.provider !== provider)
    providerTexts.set(addresses, (held = { provider, text: JSON.stringify({ ID: provider, Addrs: addresses }) }))
  return held.text
}

/** Most records in a row have the same metadata. */
let last = { data: '', protocols: [] as readonly string[] }

/** An answer needs either the JSON or the bytes, so each is made when asked for. Neither is kept, as an answer may have a million. */
class Result implements ProviderRecord {
  /** `context` and `data` are the ContextID and the metadata, in base64. */
  constructor(
    readonly provider: string,
    readonly addresses: readonly string[],
    private readonly context: string,
    private readonly data: string,
    readonly extended?: true
  ) {}

  get json(): string {
    // As in Go, an empty ContextID is left out.
    return `{${this.context && `"ContextID":"${this.context}",`}"Metadata":"${this.data}","Provider":${providerJson(this.provider, this.addresses)}}`
  }

  get protocols(): readonly string[] {
    if (last.data !== this.data) last = { data: this.data, protocols: knownProtocols(this.metadata) }
    return last.protocols
  }

  get contextId(): Uint8Array {
    return Buffer.from(this.context, 'base64')
  }

  get metadata(): Uint8Array {
    return Buffer.from(this.data, 'base64')
  }
}

/** What a claim gives to the lines of its contexts. */
export interface Offerer {
  provider: string
  addresses: readonly string[]
  floor: number
  /** The extended providers of the whole chain. */
  chainSet: ExtendedSet | undefined
}

/** A context's lines in an answer, and what they were made from. Records are never changed in place, so the same objects give the same lines. */
export interface Lines extends Omit<Offerer, 'provider'> {
  audience: Audience
  records: readonly ProviderRecord[]
}

/** The provider's own line, then the context's extended providers, then the chain's. Returns `held` if nothing has changed. */
export function linesOf(claim: Offerer, context: ContextCopy, audience: Audience, held: Lines | undefined): Lines {
  const { addresses, floor, chainSet } = claim
  if (held?.addresses === addresses && held.chainSet === chainSet && held.floor === floor && held.audience === audience) return held

  const metadata = valueAboveFloor(context.metadata, floor)
  const records =
    metadata === undefined ? [] : [new Result(claim.provider, answerAddresses(addresses, audience), context.contextId, metadata)]
  const lines = { addresses, chainSet, floor, audience, records }
  if (metadata === undefined) return lines
  const own = valueAboveFloor(context.extended, floor)
  if (!own && !chainSet) return lines
  const overrides = own?.override && own.providers.length > 0
  for (const entry of [...(own?.providers ?? []), ...((!overrides && chainSet?.providers) || [])]) {
    const data: string = entry.metadata || metadata
    const shown = answerAddresses(entry.addresses, audience)
    if (shown.length === 0 || (entry.id === claim.provider && data === metadata)) continue
    records.push(new Result(entry.id, shown, context.contextId, data, true))
  }
  return lines
}
