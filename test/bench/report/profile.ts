/** The costliest functions of V8's CPU profiles, by the time spent in each itself. A thread that waits for a core counts as busy. */
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

const SHOWN = 25
/** Threads that were busy for less than this many microseconds are left out. */
const LEAST_BUSY = 500_000

function summary(file) {
  const { nodes, samples, timeDeltas } = JSON.parse(readFileSync(file, 'utf8'))
  const nameOf = ({ functionName, url, lineNumber }) =>
    `${functionName || '(anonymous)'} ${url && `${url.split('/').slice(-2).join('/')}:${lineNumber + 1}`}`.trim()
  const names = new Map(nodes.map(({ id, callFrame }) => [id, nameOf(callFrame)]))
  const times = new Map()
  for (const [index, id] of samples.entries()) times.set(names.get(id), (times.get(names.get(id)) ?? 0) + timeDeltas[index])
  times.delete('(idle)')
  const busy = [...times.values()].reduce((sum, time) => sum + time, 0)
  if (busy < LEAST_BUSY) return []
  const costliest = [...times].sort((a, b) => b[1] - a[1]).slice(0, SHOWN)
  const lines = costliest.map(([name, time]) => `${((100 * time) / busy).toFixed(1).padStart(6)}%  ${name}`)
  return [`${file}: busy for ${(busy / 1e6).toFixed(1)} s\n${lines.join('\n')}`]
}

/** Node names a profile `CPU.<date>.<time>.<process>.<thread>.<number>.cpuprofile`; thread 0 is the main one. */
export function profilesOf(folder, pids) {
  const files = readdirSync(folder).filter((name) => pids.includes(Number(name.split('.')[3])))
  return files.flatMap((name) => summary(join(folder, name))).join('\n\n')
}
