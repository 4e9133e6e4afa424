/** The thread that checks and decodes large blocks of entries. */
import { serve } from '../util/thread.js'
import { type EntriesBlock, readEntries, type Refusal } from './read-entries.js'

const methods = { readEntries }

export type DecodeWorker = typeof methods

serve(methods, (result: EntriesBlock | Refusal) =>
  'refused' in result ? [] : [result.multihashes, result.aliases].flatMap((batch) => (batch?.count ? [batch.bytes.buffer as ArrayBuffer] : []))
)
