/** Calls to a worker thread as promises. The worker answers with `serve`, one call at a time, in order. */
import { setPriority } from 'node:os'
import { parentPort, Worker } from 'node:worker_threads'
import { codeOf, IpnidError, messageOf } from '../errors.js'
import { Serial } from './serial.js'

// oxlint-disable-next-line typescript/no-explicit-any -- any function may be a method
type Methods = Record<string, (argument: any) => unknown>

type Call = { method: string; argument: unknown }
type Reply = { result: unknown } | { error: { code?: string; message: string } }

/** `death` resolves when the thread has ended, for whatever reason. Its value is the error with which to reject unanswered calls. */
export function startWorker(
  name: string,
  script: URL,
  workerData: unknown,
  maxYoungGenerationSizeMb: number
): { worker: Worker; death: Promise<IpnidError> } {
  // The parent's flags are not ours: --input-type, for one, would stop a file from loading.
  const execArgv = process.execArgv.filter((flag) => flag.startsWith('--cpu-prof'))
  const worker = new Worker(script, { name, workerData, execArgv, resourceLimits: { maxYoungGenerationSizeMb } })
  let cause: unknown
  worker.on('error', (error) => (cause = error))
  const death = new Promise<IpnidError>((resolve) => {
    worker.on('exit', (code) => {
      resolve(new IpnidError('ERR_WORKER', `the ${name} thread died: ${cause ? messageOf(cause) : `exit code ${code}`}`, { cause }))
    })
  })
  return { worker, death }
}

/** On Linux this lowers one thread, so lookups get a core first. Elsewhere it would lower the whole process. */
export function lowerThreadPriority(): void {
  try {
    if (process.platform === 'linux') setPriority(10)
  } catch {
    // The process already runs lower than that.
  }
}

export class Thread<M extends Methods> {
  private readonly worker: Worker
  private readonly exited: Promise<unknown>
  private readonly calls: PromiseWithResolvers<never>[] = []
  private death?: IpnidError

  constructor(name: string, script: URL, workerData?: unknown) {
    // Pages and LevelDB's batches are large and freed only when their small handles are collected, so collections must be frequent.
    const { worker, death } = startWorker(name, script, workerData, 3)
    this.worker = worker
    this.worker.on('message', (reply: Reply) => {
      const call = this.calls.shift()
      if ('error' in reply) call?.reject(new IpnidError(reply.error.code ?? 'ERR_WORKER', reply.error.message))
      else call?.resolve(reply.result as never)
    })
    this.exited = death.then((error) => {
      this.death = error
      for (const call of this.calls.splice(0)) call.reject(error)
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
  lowerThreadPriority()
  const calls = new Serial()
  parentPort?.on('message', ({ method, argument }: Call) => {
    void calls.run(async () => {
      try {
        const result = await methods[method](argument)
        parentPort?.postMessage({ result } satisfies Reply, transferOf(result as never))
      } catch (error) {
        parentPort?.postMessage({ error: { code: codeOf(error), message: messageOf(error) } } satisfies Reply)
      }
    })
  })
}
