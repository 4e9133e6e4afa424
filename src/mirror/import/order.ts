/** Puts a mirror's advertisements into chains. Links give the order where they can, and the files' times across the holes. */

export interface Listed {
  cid: string
  modified: number
  previous?: string
  signer?: string
  provider?: string
}

export interface ImportedChain {
  publisher: string
  /** Newest first. */
  cids: string[]
  /** It reaches from a head file's advertisement to the start without a hole, so it shows every removal and update. */
  isWhole: boolean
}

/** Advertisements that link to one another, newest first. */
interface Run {
  members: Listed[]
  /** The peers whose head files name its top. */
  peers: string[]
  hasHead: boolean
}

/** The runs, newest first: those that a head file names, and then the rest by time. A branch that joins an earlier run was abandoned. */
function runsOf(listed: Map<string, Listed>, heads: Map<string, string[]>): Run[] {
  const linkedTo = new Set<string | undefined>()
  for (const { previous } of listed.values()) linkedTo.add(previous)
  const below = ({ previous }: Listed): Listed | undefined => listed.get(previous ?? '')
  const candidates: Run[] = []
  for (const top of listed.values()) {
    if (linkedTo.has(top.cid)) continue
    const members: Listed[] = []
    for (let each: Listed | undefined = top; each; each = below(each)) members.push(each)
    candidates.push({ members, peers: heads.get(top.cid) ?? [], hasHead: members.some(({ cid }) => heads.has(cid)) })
  }
  const rank = ({ peers, hasHead }: Run): number => (peers.length > 0 ? 2 : hasHead ? 1 : 0)
  candidates.sort((a, b) => rank(b) - rank(a) || b.members[0].modified - a.members[0].modified)
  // Branches that join end at the same advertisement.
  const ends = new Set<Listed | undefined>()
  return candidates.filter(({ members }) => !ends.has(members.at(-1)) && ends.add(members.at(-1)))
}

/** An advertisement does not name its publisher, but is signed by either it or the provider. */
function publisherOf({ members, peers }: Run): string | undefined {
  const signed = members.find(({ signer }) => signer !== undefined)
  return peers.find((peer) => peer !== signed?.provider) ?? signed?.signer
}

/** `heads` has the peers whose head files name each CID. */
export function chainsOf(listed: Map<string, Listed>, heads: Map<string, string[]>): ImportedChain[] {
  const chains = new Map<string, ImportedChain>()
  for (const run of runsOf(listed, heads)) {
    const publisher = publisherOf(run)
    if (publisher === undefined) continue
    const chain = chains.get(publisher) ?? { publisher, cids: [], isWhole: false }
    chain.isWhole = chain.cids.length === 0 && run.hasHead && run.members.at(-1)?.previous === undefined
    for (const { cid } of run.members) chain.cids.push(cid)
    chains.set(publisher, chain)
  }
  return [...chains.values()]
}
