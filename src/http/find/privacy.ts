import { encryptedValueKey } from '../../find/privacy.js'
import type { ProviderRecord } from '../../find/types.js'
import { base64 } from '../../protocol/bytes.js'
import { quoted } from '../../protocol/errors.js'
import { parseMultihash } from '../../protocol/ipld/content-id.js'
import { encrypt } from '../../protocol/ipni/dhash.js'
import { Slices } from '../../util/slices.js'
import { decodeBase58 } from '../../protocol/ipld/fast-bases.js'
import { HttpError, JSON_TYPE } from '../reply.js'
import type { Routes } from '../router.js'
import { hitHeaders, NOTHING_FOUND } from './caching.js'
import type { FindDependencies } from '../servers.js'

const DOUBLE_SHA2_256 = 0x56

export function privacyRoutes({ finder, config, metrics }: FindDependencies): Routes {
  /** Not 404, which a private client would take for "nobody has it". */
  function requireEnabled(): void {
    if (!config().find.readerPrivacy) throw new HttpError(501, 'reader privacy is off on this indexer (find.readerPrivacy)')
  }

  return {
    '/encrypted/multihash/{secondHash}': {
      async GET(call) {
        requireEnabled()
        const second = parseMultihash(call.parameter)
        if (second?.[0] !== DOUBLE_SHA2_256 || second.length !== 34)
          throw new HttpError(400, `${quoted(call.parameter)} is not a dbl-sha2-256 multihash`)

        const start = performance.now()
        const multihash = await finder.unhash(second.subarray(2))
        // The client takes addresses and extended providers from /providers, so this answer is the same for all.
        const records: ProviderRecord[] = []
        if (multihash) await Slices.each(await finder.find(multihash, 'public'), (record) => record.extended || records.push(record))
        metrics.lookedUp('private', records.length > 0, start)
        if (multihash === undefined || records.length === 0) return call.text(404, NOTHING_FOUND)
        const opening = `{"EncryptedMultihashResults":[{"Multihash":"${base64(second)}","EncryptedValueKeys":[`
        return call.list(
          JSON_TYPE,
          hitHeaders(config(), false),
          [opening, ',', ']}]}'],
          records,
          (record) => `"${base64(encryptedValueKey(record, multihash))}"`
        )
      }
    },
    '/metadata/{valueKeyHash}': {
      async GET(call) {
        requireEnabled()
        const digest = call.parameter.length <= 44 ? decodeBase58(call.parameter) : undefined
        if (digest?.length !== 32) throw new HttpError(400, `${quoted(call.parameter)} is not a SHA-256 digest in base58`)
        const found = await finder.contextByValueKeyHash(digest)
        if (found === undefined) return call.text(404, NOTHING_FOUND)
        return call.json({ EncryptedMetadata: base64(encrypt(found.metadata, found.valueKey)) }, hitHeaders(config(), false))
      }
    }
  }
}
