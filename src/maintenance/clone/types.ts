export interface SnapshotFile {
  /** Its path inside the store's folder, with `/` between the parts. */
  name: string
  size: number
}

export interface Snapshot {
  id: string
  /** The store's format version. */
  format: number
  files: SnapshotFile[]
}

export interface SnapshotRange {
  /** Of all parts. */
  bytes: number
  /** Each is overwritten when the next is asked for. */
  parts: AsyncIterable<Uint8Array>
}

/** The store as it was at one moment, for another node to copy. src/maintenance/clone/blocks.ts says how blocks are numbered and sent. */
export interface Snapshots {
  /** The snapshot `resume` if it is still kept, or else a new one. Rejects with `ERR_BACKUP` or `ERR_LIMIT`. */
  take(resume?: string): Promise<Snapshot>
  /** Throws `ERR_NOT_FOUND` once the snapshot is gone, also between two parts. */
  range(kind: 'blocks' | 'digests', id: string, first: number, count: number): SnapshotRange
  release(id: string): Promise<void>
}
