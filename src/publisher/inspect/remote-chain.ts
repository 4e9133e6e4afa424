/** Reads and checks any publisher's chain. */
import '../../polyfills.js'
import type { CID } from 'multiformats/cid'
import { limits as limitsSchema } from '../../config/sections/ingest.js'
import { codeOf, IpnidError, messageOf } from '../../errors.js'
import { silentLogger } from '../../log.js'
import type { Host } from '../../p2p/host.js'
import { httpUrlOf, splitPeer } from '../../protocol/address/addresses.js'
import { checkAdvertisement, decodeAdvertisement, NO_ENTRIES, type Advertisement } from '../../protocol/ipni/advertisement.js'
import { checkBlock } from '../../protocol/ipld/block.js'
import { decodeEntries } from '../../protocol/ipni/entries.js'
import { verifyHead } from '../../protocol/ipni/head.js'
import { eachMultihash } from '../../protocol/ipld/multihash.js'
import { verifyAdvertisement } from '../../protocol/ipni/signature.js'
import { createTransport } from '../../transport/create.js'
import type { BlockKind, Endpoint, Transport } from '../../transport/transport.js'
import { sharedController } from '../../util/shared-controller.js'
import { badArgument, multiaddrOf } from '../arguments.js'
import type { Scope } from '../../scope.js'

const LIMITS = limitsSchema.parse({})
const NEVER_ABORTED = sharedController().signal

export interface CheckedAdvertisement {
  cid: CID
  /** Absent when the block could not be had, or is no advertisement. The chain ends there. */
  ad?: Advertisement
  /** In base58. Both are set when the signature holds. */
  signer?: string
  provider?: string
  /** Why an indexer would refuse all or part of it. */
  problems: string[]
}

async function dialingHost(): Promise<Host> {
  const [{ generateKeyPair }, { p2p }, { createHost }] = await Promise.all([
    import('@libp2p/crypto/keys'),
    import('../../config/sections/p2p.js'),
    import('../../p2p/host.js')
  ])
  return createHost({ privateKey: await generateKeyPair('Ed25519'), listen: [], config: p2p.parse({}), logger: silentLogger })
}

export class RemoteChain {
  readonly #transport: Transport

  private constructor(
    private readonly endpoint: Endpoint,
    private readonly host?: Host
  ) {
    this.#transport = createTransport({ host, limits: () => LIMITS })
  }

  /** `location` is a URL or a multiaddr, with `/p2p/` unless it is HTTP. `scope` is that of whoever named it. */
  static async open(location: string, scope: Scope): Promise<RemoteChain> {
    const { address, peer = '' } = splitPeer(multiaddrOf(location.replace(/\/ipni\/v1\/ad(\/head|\/)?$/, '')))
    const isHttp = address !== undefined && httpUrlOf(address) !== undefined
    if (!isHttp && !(address && peer)) throw badArgument(`${location} must be a URL, or a multiaddr that ends with /http or /p2p/<peer ID>`)
    return new RemoteChain({ publisher: peer, address, scope }, isHttp ? undefined : await dialingHost())
  }

  async head(): Promise<CID> {
    const bytes = await this.#transport.head(this.endpoint, NEVER_ABORTED).catch((cause: unknown) => {
      throw codeOf(cause) === 'ERR_NOT_SERVED'
        ? new IpnidError('ERR_NOT_FOUND', `nothing is published there (${messageOf(cause)})`, { cause })
        : cause
    })
    const { cid, signer } = await verifyHead(bytes)
    const publisher = (this.endpoint.publisher ||= signer)
    if (signer !== publisher) throw new IpnidError('ERR_SIGNATURE', `the head is signed by ${signer}, not by ${publisher}`)
    return cid
  }

  async advertisement(cid: CID): Promise<CheckedAdvertisement> {
    const checked: CheckedAdvertisement = { cid, problems: [] }
    try {
      const ad = (checked.ad = decodeAdvertisement(cid, await this.block(cid, 'Advertisement'), LIMITS))
      const { signer, provider, dropped } = await verifyAdvertisement(ad)
      Object.assign(checked, { signer, provider, problems: dropped })
      if (this.endpoint.publisher && signer !== this.endpoint.publisher && signer !== provider) {
        checked.problems.push(`it is signed by ${signer}, which is neither its publisher nor its provider`)
      }
      checked.problems.push(...checkAdvertisement(ad, LIMITS))
    } catch (error) {
      checked.problems.push(messageOf(error))
    }
    return checked
  }

  /** Newest first; a `depth` of 0 means all. */
  async *walk(from: CID, depth: number): AsyncGenerator<CheckedAdvertisement> {
    let cid: CID | undefined = from
    for (let left = depth || Infinity; cid && left > 0; left--) {
      const checked = await this.advertisement(cid)
      yield checked
      cid = checked.ad?.previous
    }
  }

  /** The multihashes of each chunk or HAMT node. */
  async *entries({ entries, isRm }: Advertisement): AsyncGenerator<Uint8Array[]> {
    const waiting = isRm || entries.equals(NO_ENTRIES) ? [] : [entries]
    for (let count = 1, cid = waiting.pop(); cid; cid = waiting.pop(), count++) {
      if (count > LIMITS.chunks) throw new IpnidError('ERR_LIMIT', `the entries have more than ${LIMITS.chunks} blocks`)
      const decoded = decodeEntries(cid, await this.block(cid, 'EntryChunk'), LIMITS)
      for (const link of decoded.kind === 'hamt' ? decoded.links : [decoded.next]) if (link) waiting.push(link)
      yield [...eachMultihash(decoded.multihashes)]
    }
  }

  /** Checked against its CID. */
  async block(cid: CID, kind: BlockKind): Promise<Uint8Array> {
    const bytes = await this.#transport.block(this.endpoint, cid, kind, NEVER_ABORTED)
    checkBlock(cid, bytes)
    return bytes
  }

  async close(): Promise<void> {
    await this.#transport.close()
    await this.host?.stop()
  }
}
