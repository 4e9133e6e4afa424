export interface MirrorFile {
  name: string
  size: number
  modified: number
}

/** Why an indexer does not serve a provider. */
export type Unserved = 'removed' | 'blocked' | 'inactive'

/** How far an import of a mirror has got. */
export interface MirrorImport {
  location: string
  stage: 'listing' | 'filling' | 'placing' | 'entries' | 'ended'
  /** CAR files that are listed, and those among them whose advertisement could not be read. */
  files: number
  unreadable: number
  advertisements: number
  /** Files that are left out because the old indexer no longer has their content. */
  removed: number
  /** Advertisements that still wait for their entries. */
  lackingEntries: number
  publishers: number
  /** Advertisements that the mirror lacks, and their publishers have served. */
  filled: number
  /** Advertisements whose entries a hole may have removed, and that nobody has confirmed. They are not imported. */
  heldBack: number
  /** Chains from which such advertisements were taken all the same. */
  unconfirmed: number
  /** Publishers that are left out: they have answered, so their own chains decide, or the policy blocks them. */
  answering: string[]
  blocked: string[]
  /** Providers that are left out, as the old indexer does not serve them. */
  providers: Record<string, Unserved>
  error?: string
}

export interface ImportOptions {
  /** The find server of the indexer that wrote the mirror. */
  confirmWith?: string
  /** The dhstore in which that indexer keeps its index. */
  dhstore?: string
  /** Takes what would be held back. */
  unconfirmed?: boolean
}

export interface MirrorStatus {
  read: { location: string; blocks: number; error?: string; note?: string }[]
  write?: {
    location: string
    /** Files since the start: those written, and those whose removed entries were deleted. */
    written: number
    pruned: number
    publishersBehind: number
    /** The mirror itself cannot be written. `error` also tells of a publisher that does not serve a block. */
    failing: boolean
    error?: string
  }
  /** The latest import since the node started. */
  import?: MirrorImport
}
