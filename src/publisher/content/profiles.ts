/** Kubo's import profiles, and the blocks that differ between them. */
import { hash } from 'node:crypto'
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { sha256 } from 'multiformats/hashes/sha2'
import { badArgument } from '../arguments.js'

export const DEFAULT_PROFILE = 'unixfs-v1-2025'
const CID_V0_PROFILE = 'unixfs-v0-2015'

export type Profile = typeof DEFAULT_PROFILE | typeof CID_V0_PROFILE

export function profileOf(name: string): Profile {
  if (name === DEFAULT_PROFILE || name === CID_V0_PROFILE) return name
  if (name === 'legacy-cid-v0') return CID_V0_PROFILE
  throw badArgument(`the profile must be ${DEFAULT_PROFILE}, ${CID_V0_PROFILE} or legacy-cid-v0; not ${JSON.stringify(name)}`)
}

/** Such a profile also wraps a file's leaves in nodes, and judges a folder's size by its names and CIDs alone. */
export const isCidV0 = (profile: Profile): boolean => profile === CID_V0_PROFILE

export function cidOf(bytes: Uint8Array, profile: Profile, codec: number = dagPb.code): CID {
  return CID.create(isCidV0(profile) ? 0 : 1, codec, Digest.create(sha256.code, hash('sha256', bytes, 'buffer')))
}

export function wrapLeaf(data: Uint8Array): Uint8Array {
  return dagPb.encode({ Data: new UnixFS({ type: 'file', data }).marshal(), Links: [] })
}
