/** What Linux tells of a process: the same for every indexer. */
import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'

const field = (pid, file, name) =>
  Number(new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(readFileSync(`/proc/${pid}/${file}`, 'utf8'))?.[1] ?? 0)

/** Resident memory that is no mapped file. */
export const anonymousBytes = (pid) => field(pid, 'status', 'RssAnon') * 1024

export const writtenBytes = (pid) => field(pid, 'io', 'write_bytes')

/** From the disk, not from the page cache. */
export const readBytes = (pid) => field(pid, 'io', 'read_bytes')

/** Written pages are synced first, as only clean ones can go. Pages that a process has mapped stay. */
export function dropFromPageCache(folder) {
  const files = [folder, '-ignore_readdir_race', '-type', 'f']
  spawnSync('find', [...files, '-exec', 'sync', '{}', '+'])
  const { error } = spawnSync('find', [...files, '-exec', 'dd', 'if={}', 'iflag=nocache', 'count=0', 'status=none', ';'])
  if (error) throw error
}

/** A host may take idle pages back at any time, so a warm figure needs this first. */
export function readIntoPageCache(folder) {
  spawnSync('find', [folder, '-ignore_readdir_race', '-type', 'f', '-exec', 'cat', '{}', '+'], { stdio: 'ignore' })
}

const sum = (numbers) => numbers.reduce((total, number) => total + Number(number), 0)

/** In ticks of 10 ms: the process's user and system time, then those of its children that have ended. */
const ticksOf = (pid) => readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ').slice(11, 15)

export const cpuSeconds = (pid) => sum(ticksOf(pid).slice(0, 2)) / 100

export const mainThreadSeconds = (pid) => cpuSeconds(`${pid}/task/${pid}`)

/** Gives a function for the share of the machine that processes other than this one and its ended children have taken since. */
export function watchOthers() {
  const read = () => {
    const [user, nice, system, idle, waiting, ...interrupts] = readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1)
    return { others: sum([user, nice, system]) - sum(ticksOf('self')), all: sum([user, nice, system, idle, waiting, ...interrupts]) }
  }
  const before = read()
  return () => {
    const now = read()
    return Math.max(0, (now.others - before.others) / (now.all - before.all))
  }
}

/** A measurement is made once more if the host kept more than this share of the processor. */
export const MOST_STOLEN = 0.1

/** Each call of the result gives the share of the time since the last one that a virtual machine's host gave to others. */
export function watchStolen() {
  const read = () => readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number)
  let before = read()
  return () => {
    const now = read()
    const share = (now[7] - before[7]) / (sum(now) - sum(before) || 1)
    before = now
    return share
  }
}

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1]

export const say = (text) => console.error(`${(performance.now() / 1000).toFixed(0).padStart(5)} s  ${text}`)
