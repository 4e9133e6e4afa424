import { isIP, type Socket } from 'node:net'

/** How long an attempt has to itself (RFC 8305). */
const HEAD_START_MS = 250
/** A name with many silent addresses must not take many sockets: the older of two attempts gives way after this long. */
export const ATTEMPT_MS = 2000

/** The families in turn, beginning with the resolver's first. */
function interleaved(ips: string[]): string[] {
  const [first, other] = [true, false].map((same) => ips.filter((ip) => (isIP(ip) === isIP(ips[0])) === same))
  return [...first.flatMap((ip) => [ip, ...other.splice(0, 1)]), ...other]
}

/**
 * The first connection that any of a host's addresses gives. Node's own way drops an attempt when it starts the next,
 * and so never reaches a host that is more than a quarter of a second away, unless its last address works.
 */
export function firstConnected(ips: string[], open: (ip: string) => Socket, signal: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    const waiting = interleaved(ips)
    const attempts = new Set<Socket>()
    const errors: Error[] = []
    let timer: NodeJS.Timeout | undefined

    function end(): void {
      clearTimeout(timer)
      signal.removeEventListener('abort', onAbort)
      for (const socket of attempts) socket.destroy()
      attempts.clear()
    }
    function onAbort(): void {
      end()
      reject(signal.reason)
    }
    function tryNext(): void {
      clearTimeout(timer)
      const ip = waiting.shift()
      if (ip === undefined) {
        if (attempts.size > 0) return
        end()
        return reject(errors.length === 1 ? errors[0] : Object.assign(new AggregateError(errors, errors[0].message), errors[0]))
      }
      const [older] = attempts
      if (attempts.size === 2) attempts.delete(older.destroy())
      const socket = open(ip)
      attempts.add(socket)
      // The listener stays, as an error can come before the caller listens.
      socket.on('error', (error) => {
        if (!attempts.delete(socket)) return
        errors.push(error)
        tryNext()
      })
      socket.once('connect', () => {
        if (!attempts.delete(socket)) return
        end()
        resolve(socket)
      })
      if (waiting.length > 0) timer = setTimeout(tryNext, attempts.size === 1 ? HEAD_START_MS : ATTEMPT_MS)
    }

    signal.addEventListener('abort', onAbort)
    tryNext()
  })
}
