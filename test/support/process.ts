import { spawn } from 'node:child_process'

const KEPT_OUTPUT = 1 << 20
const running = new Set()
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL')
})

/** A child process that does not outlive this one. `stdout` and `stderr` hold the end of its output. */
export class Child {
  stdout = ''
  stderr = ''

  constructor(command, args, options) {
    const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options })
    running.add(child)
    this.process = child
    this.pid = child.pid
    for (const stream of ['stdout', 'stderr']) {
      child[stream].setEncoding('utf8').on('data', (text) => {
        this[stream] += text
        if (this[stream].length > 2 * KEPT_OUTPUT) this[stream] = this[stream].slice(-KEPT_OUTPUT)
      })
    }
    child.on('error', (error) => (this.stderr += error.message))
    /** Resolves to `{ code, signal }`. */
    this.exited = new Promise((resolve) =>
      child.on('close', (code, signal) => {
        running.delete(child)
        resolve({ code, signal })
      })
    )
  }

  get running() {
    return running.has(this.process)
  }

  /** Resolves once stdout holds `text`; rejects, with the output, if the process ends first. */
  prints(text) {
    return new Promise((resolve, reject) => {
      const look = () => {
        if (!this.stdout.includes(text)) return
        this.process.stdout.off('data', look)
        resolve()
      }
      this.process.stdout.on('data', look)
      look()
      void this.exited.then((end) =>
        reject(new Error(`${this.process.spawnfile} ended with ${end.signal ?? end.code}:\n${this.stdout}${this.stderr}`))
      )
    })
  }

  kill(signal = 'SIGKILL') {
    this.process.kill(signal)
    return this.exited
  }
}
