/**
 * A file system counts its room in fragments. Node's `statfs` may leave their size out, and give only `bsize`, the best
 * size for a transfer. On Linux that may be far larger: 1 MiB against 4 KiB on a folder that Docker Desktop shares.
 */
import { execFileSync } from 'node:child_process'
import { statfsSync, type StatsFs } from 'node:fs'
import { statfs } from 'node:fs/promises'

/** By their magic numbers, those whose two sizes are the same: ext, XFS, Btrfs, ZFS, tmpfs and overlayfs. */
const ONE_SIZE = new Set([0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0x01021994, 0x794c7630])
const FUSE = 0x65735546
const USUAL_FRAGMENT = 4096

interface DiskSpace {
  /** Bytes that this process may still use. */
  free: number
  used: number
}

const fragments = new Map<string, number>()

/** Without a `stat` command, as in a bare container, it errs towards too little room where the sizes are known to differ. */
function askFragment(folder: string, { type, bsize }: StatsFs): number {
  try {
    const answer = Number(execFileSync('stat', ['-f', '-c', '%S', '--', folder], { encoding: 'utf8', stdio: 'pipe', timeout: 2000 }))
    if (answer > 0) return answer
  } catch {
    // The guess below stands in.
  }
  return type === FUSE ? Math.min(bsize, USUAL_FRAGMENT) : bsize
}

function fragmentOf(folder: string, stats: StatsFs & { frsize?: number }): number {
  if (stats.frsize) return stats.frsize
  if (process.platform !== 'linux' || ONE_SIZE.has(stats.type >>> 0)) return stats.bsize
  const disk = `${stats.type} ${stats.bsize} ${folder}`
  const fragment = fragments.get(disk) ?? askFragment(folder, stats)
  fragments.set(disk, fragment)
  return fragment
}

/** `stats` are those of the folder's disk. */
export function spaceOf(folder: string, stats: StatsFs = statfsSync(folder)): DiskSpace {
  const fragment = fragmentOf(folder, stats)
  return { free: stats.bavail * fragment, used: (stats.blocks - stats.bfree) * fragment }
}

export async function diskSpace(folder: string): Promise<DiskSpace> {
  return spaceOf(folder, await statfs(folder))
}

export async function freeBytes(folder: string): Promise<number> {
  return (await diskSpace(folder)).free
}

/** An amount of disk, for a message. */
export function mebibytes(bytes: number): string {
  return `${(bytes / 2 ** 20).toFixed(1)} MiB`
}
