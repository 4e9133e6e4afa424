/** What Linux tells of a process: the same for every indexer. */
import { readFileSync } from 'node:fs'

const field = (pid, file, name) => Number(new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(readFileSync(`/proc/${pid}/${file}`, 'utf8'))?.[1] ?? 0)

/** Resident memory that is no mapped file. */
export const anonymousBytes = (pid) => field(pid, 'status', 'RssAnon') * 1024

export const writtenBytes = (pid) => field(pid, 'io', 'write_bytes')

/** User and system time of all threads. */
export function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ')
  return (Number(fields[11]) + Number(fields[12])) / 100
}
