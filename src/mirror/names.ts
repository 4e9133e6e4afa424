/** The names of a mirror's files, as storetheindex has them. */
const NAME = /^([a-z\d]+)\.(car\.gz|car|head)$/i

export const carName = (cid: string, isCompressed: boolean): string => `${cid}.car${isCompressed ? '.gz' : ''}`

export const headName = (peer: string): string => `${peer}.head`

/** `id` is an advertisement's CID or a peer ID, not yet checked. Any other name gives nothing, so no name leads out of a mirror. */
export function parseName(name: string): { id: string; kind: 'car' | 'head' } | undefined {
  const [, id, suffix] = NAME.exec(name) ?? []
  return id && id.length <= 200 ? { id, kind: suffix === 'head' ? 'head' : 'car' } : undefined
}
