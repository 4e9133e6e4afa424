/**
 * Asks a running indexer over HTTP. The nodes of node.ts and daemon.ts have these methods.
 *
 *   await node.find(multihash)         // records in the form of model.ts; [] for 404
 *   await node.idle(publisher)         // waits until nothing is left to do for it
 *   await node.indexed(ad)             // waits for a step or a CID
 *   await node.agrees(chain, other)    // waits until every multihash of these chains answers as the model does
 */
import { base58btc } from 'multiformats/bases/base58'
import assert from 'node:assert/strict'
import { isDeepStrictEqual } from 'node:util'
import { comparable, model } from './model.js'
import { until } from './wait.js'

export const base58 = (multihash) => base58btc.baseEncode(multihash)

/** The records of a find answer's JSON body, in the form of model.ts. */
export function recordsOf(body) {
  const bytes = (base64) => Buffer.from(base64 ?? '', 'base64')
  return comparable(
    body.MultihashResults[0].ProviderResults.map(({ Provider, ContextID, Metadata }) => ({
      provider: Provider.ID,
      addresses: Provider.Addrs,
      contextId: bytes(ContextID),
      metadata: bytes(Metadata)
    }))
  )
}

/** The first, the last and evenly spread others, `limit` in all. */
export function spread(list, limit) {
  if (list.length <= limit) return list
  return Array.from({ length: limit }, (_, index) => list[Math.round((index * (list.length - 1)) / (limit - 1))])
}

/** Undefined for 204 and 404; any other failure rejects. */
async function json(url, init) {
  const response = await fetch(url, { headers: { accept: 'application/json' }, ...init })
  const text = await response.text()
  if (response.status === 204 || response.status === 404) return undefined
  if (!response.ok) throw new Error(`${url} gave ${response.status}: ${text}`)
  return text.startsWith('{') || text.startsWith('[') ? JSON.parse(text) : text
}

/** Waits for a status that `wanted` accepts. On giving up it shows the last one. */
async function reaches(what, read, wanted) {
  let status
  try {
    await until(what, async () => (status = await read()) && wanted(status))
  } catch (cause) {
    throw new Error(`${cause.message}; the last status was ${JSON.stringify(status)}`, { cause })
  }
  return status
}

export class Client {
  /** `{ finder, ingest, admin }` as URLs, and `p2p`. */
  addresses

  async find(multihash) {
    const body = await json(`${this.addresses.finder}/multihash/${base58(multihash)}`)
    return body ? recordsOf(body) : []
  }

  provider(id) {
    return json(`${this.addresses.finder}/providers/${id}`)
  }

  stats() {
    return json(`${this.addresses.finder}/stats`)
  }

  syncStatus(publisher) {
    return json(`${this.addresses.ingest}/sync/status/${publisher}`)
  }

  advertisementStatus(ad) {
    return json(`${this.addresses.ingest}/sync/status/ad/${String(ad.cid ?? ad)}`)
  }

  /** Rejects unless the admin server agrees. */
  async admin(method, path, body) {
    const response = await fetch(this.addresses.admin + path, { method, body: body === undefined ? undefined : JSON.stringify(body) })
    const text = await response.text()
    assert.ok(response.ok, `${method} ${path} gave ${response.status}: ${text}`)
    return text
  }

  status() {
    return json(`${this.addresses.admin}/status`)
  }

  /** Waits until nothing is left to do for a publisher (anything with its `id`), and resolves to its status. */
  idle({ id }) {
    return reaches(
      `${id} is idle`,
      () => this.syncStatus(id),
      ({ State }) => State === 'idle'
    )
  }

  /** The same, until all that is left waits. */
  waiting({ id }) {
    return reaches(
      `${id} waits`,
      () => this.syncStatus(id),
      ({ State }) => State === 'waiting'
    )
  }

  /** Waits for an error in a publisher's status, and resolves to it. */
  async failure({ id }) {
    return (
      await reaches(
        `${id} has failed`,
        () => this.syncStatus(id),
        (status) => status.Error
      )
    ).Error
  }

  indexed(ad) {
    return reaches(
      'an advertisement is indexed',
      () => this.advertisementStatus(ad),
      ({ State }) => State === 'indexed'
    )
  }

  /** Resolves to the reason. */
  async skipped(ad) {
    return (
      await reaches(
        'an advertisement is skipped',
        () => this.advertisementStatus(ad),
        ({ State }) => State === 'skipped'
      )
    ).Reason
  }

  /** Asserts that the answers are the model's now. Takes chains or lists of steps, and asks for up to 50 multihashes of each step. */
  async answersAs(...chains) {
    const steps = chains.flatMap((chain) => chain.steps ?? chain)
    const answer = model(steps)
    for (const [index, step] of steps.entries()) {
      await Promise.all(
        spread(step.multihashes, 50).map(async (multihash) => {
          const [found, wanted] = [await this.find(multihash), answer(multihash)]
          if (isDeepStrictEqual(found, wanted)) return
          assert.fail(`${base58(multihash)} of step ${index} answers ${JSON.stringify(found)}, not ${JSON.stringify(wanted)}`)
        })
      )
    }
  }

  async agrees(...chains) {
    let difference
    try {
      await until("the answers are the model's", () =>
        this.answersAs(...chains).then(
          () => true,
          (error) => {
            if (!(error instanceof assert.AssertionError)) throw error
            difference = error
            return false
          }
        )
      )
    } catch (cause) {
      throw new Error(`${cause.message}; last difference: ${difference?.message}`, { cause })
    }
  }
}
