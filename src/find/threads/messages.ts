/** What the main thread tells the lookup threads of the index. */
import type { ContextCopy } from '../../catalog/records/records.js'
import type { SharedPostings } from '../../store/level/postings/postings-reader.js'
import type { SharedSlots } from '../../store/level/slots/slot-reader.js'
import type { Offerer } from '../provider-records.js'

/** A power of two. */
export const CONTEXT_VERSIONS = 2 ** 16

/** A claim that is shown, with the policy applied. */
export interface ClaimView extends Offerer {
  id: number
  /** See `Policy.compare`. */
  rank: number
  created: number
}

export interface SharedIndex {
  slots: SharedSlots
  /** Each rises when one of its contexts has changed. */
  contextVersions: Int32Array
}

/** A context that no slot has a copy of. */
export interface ContextName {
  name: string
  claim: number
}

export type IndexNews =
  | { type: 'postings'; postings: SharedPostings }
  /** A claim without a view is gone, or is not shown. */
  | { type: 'claims'; claims: [id: number, view: ClaimView | undefined][] }
  | ({ type: 'context'; version: number; context: ContextCopy | undefined } & ContextName)

/** Which of the `contextVersions` is a context's. Its name is a hash. */
export function versionIndexOf(name: string): number {
  return (((name.charCodeAt(0) * 67 + name.charCodeAt(1)) * 67 + name.charCodeAt(2)) * 67 + name.charCodeAt(3)) & (CONTEXT_VERSIONS - 1)
}
