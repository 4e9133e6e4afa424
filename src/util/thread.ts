/** Calls to a worker thread as promises. The worker answers with `serve`, one call at a time, in order. */
import { setPriority } from 'node:os'
import { parentPort, Worker } from 'node:worker_threads'
import { codeOf, IpnidError, messageOf } from '../errors.js'

// oxlint-disable-next-line typescript/no-explicit-any -- any function may be a method
type Methods = Record<string, (argument: any) => unknown>

type Call = { method: string; argument: unknown }
type Reply = { result: unknown } | { error: { code?: string; message: string } }

export class Thread<M extends Methods> {
  private readonly worker: Worker
  private readonly exited: Promise<unknown>
  private readonly calls: PromiseWithResolvers<never>[] = []
  private death?: IpnidError

  constructor(name: string, script: URL, workerData?: unknown) {
    // The parent's flags are not ours: --input-type, for one, would stop a file from loading.
    const execArgv = process.execArgv.filter((flag) => flag.startsWith('--cpu-prof'))
    // Pages and LevelDB's batches are large and freed only when their small handles are collected, so collections must be frequent.
    this.worker = new Worker(script, { name, workerData, execArgv, resourceLimits: { maxYoungGenerationSizeMb: 3 } })
    let cause: unknown
    this.worker.on('error', (error) => (cause = error))
    this.worker.on('message', (reply: Reply) => {
      const call = this.calls.shift()
      if ('error' in reply) call?.reject(new IpnidError(reply.error.code ?? 'ERR_WORKER', reply.error.message))
      else call?.resolve(reply.result as never)
    })
    this.exited = new Promise((resolve) => {
      this.worker.on('exit', (code) => {
        this.death = new IpnidError('ERR_WORKER', `the ${name} thread died: ${cause ? messageOf(cause) : `exit code ${code}`}`, { cause })
        for (const call of this.calls.splice(0)) call.reject(this.death)
        resolve(undefined)
      })
    })
  }

  get alive(): boolean {
    return !this.death
  }

  /** Calls not yet answered. */
  get load(): number {
    return this.calls.length
  }

  call<K extends keyof M & string>(method: K, argument: Parameters<M[K]>[0], transfer?: ArrayBuffer[]): Promise<Awaited<ReturnType<M[K]>>> {
    if (this.death) return Promise.reject(this.death)
    const call = Promise.withResolvers<never>()
    this.worker.postMessage({ method, argument } satisfies Call, transfer)
    this.calls.push(call)
    return call.promise
  }

  /** Lets the calls under way finish first: native code must not be cut off in mid-write. */
  async close(): Promise<void> {
    await Promise.allSettled(this.calls.map((call) => call.promise))
    await this.worker.terminate()
    await this.exited
  }
}

/** `transferOf` names the buffers of a result that move to the caller. */
export function serve(methods: Methods, transferOf: (result: never) => ArrayBuffer[] = () => []): void {
  // On Linux this lowers one thread, so lookups get a core first. Elsewhere it would lower the whole process.
  if (process.platform === 'linux') {
    try {
      setPriority(10)
    } catch {
      // The process already runs lower than that.
    }
  }
  let queue = Promise.resolve()
  parentPort?.on('message', ({ method, argument }: Call) => {
    queue = queue.then(async () => {
      try {
        const result = await methods[method](argument)
        parentPort?.postMessage({ result } satisfies Reply, transferOf(result as never))
      } catch (error) {
        parentPort?.postMessage({ error: { code: codeOf(error), message: messageOf(error) } } satisfies Reply)
      }
    })
  })
}
