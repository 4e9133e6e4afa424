/** Even samples of what a CAR holds, or of what a chain still advertises. */
import type { CID } from 'multiformats/cid'
import { IpnidError, messageOf } from '../../errors.js'
import { absentRootsWarning, isCar, readCar } from '../content/car.js'
import { unreadable } from '../content/source.js'
import type { RemoteChain } from './remote-chain.js'

export interface Sampled {
  multihash: Uint8Array
  /** Who should be found to have it, when the source says. */
  provider?: string
}

/** A reservoir: every multihash offered has the same chance to be kept. A `size` of 0 keeps all. */
export class Sample {
  readonly kept: Sampled[] = []
  total = 0
  /** Parts of the source that could not be sampled. */
  readonly problems: string[] = []
  readonly #size: number

  constructor(size: number) {
    this.#size = size || Infinity
  }

  offer(multihash: Uint8Array, provider?: string): void {
    const slot = this.total++ < this.#size ? this.kept.length : Math.floor(Math.random() * this.total)
    if (slot < this.#size) this.kept[slot] = { multihash: new Uint8Array(multihash), provider }
  }
}

/** Resolves to the warnings about the file. */
export async function sampleCar(path: string, sample: Sample, onProgress: () => void): Promise<string[]> {
  if (!(await isCar(path).catch(unreadable)))
    throw new IpnidError('ERR_BAD_CAR', `${path} is not a CAR; to verify a published file or folder, name its publisher`)
  const block = (cid: CID): undefined => {
    sample.offer(cid.multihash.bytes)
  }
  const { absentRoots, warnings } = await readCar(path, { block, advance: onProgress }).catch(unreadable)
  return absentRoots.length === 0 ? warnings : [...warnings, absentRootsWarning(absentRoots, 'in this file')]
}

export async function sampleChain(chain: RemoteChain, depth: number, sample: Sample, onProgress: () => void): Promise<void> {
  const removed = new Set<string>()
  for await (const { cid, ad, provider, problems } of chain.walk(await chain.head(), depth)) {
    sample.problems.push(...problems.map((problem) => `${cid.toString()}: ${problem}`))
    if (!ad || !provider) continue
    const context = `${provider} ${Buffer.from(ad.contextId).toString('hex')}`
    if (ad.isRm) removed.add(context)
    if (removed.has(context)) continue
    try {
      for await (const multihashes of chain.entries(ad)) {
        for (const multihash of multihashes) sample.offer(multihash, provider)
        onProgress()
      }
    } catch (error) {
      sample.problems.push(`${cid.toString()}: ${messageOf(error)}`)
    }
  }
}
