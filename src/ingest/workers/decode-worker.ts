/** The thread that checks and decodes large blocks, and streams of advertisements. */
import { serve } from '../../util/thread.js'
import { verifyBatch, type VerifyResult } from './verify.js'
import { type EntriesBlock, readEntries, type Refusal } from './read-entries.js'

const methods = { readEntries, verifyBatch }

export type DecodeWorker = typeof methods

serve(methods, (result: EntriesBlock | Refusal | VerifyResult[]) =>
  'multihashes' in result
    ? [result.multihashes, result.aliases].flatMap((batch) => (batch?.count ? [batch.bytes.buffer as ArrayBuffer] : []))
    : []
)
