import { lookup, resolve4, resolve6 } from 'node:dns/promises'

/** How long the system's resolver has before DNS is asked directly. */
const SYSTEM_RESOLVER_MS = 1000

/** A name is in the system's queue once, however often it is retried. */
const queued = new Map<string, Promise<string[]>>()

function askSystem(name: string, family: 0 | 4 | 6): Promise<string[]> {
  const key = `${family} ${name}`
  let answer = queued.get(key)
  if (!answer) {
    answer = lookup(name, { all: true, family })
      .then((found) => found.map(({ address }) => address))
      .finally(() => queued.delete(key))
    queued.set(key, answer)
  }
  return answer
}

async function askDns(name: string, family: 0 | 4 | 6): Promise<string[]> {
  const resolvers = family === 4 ? [resolve4] : family === 6 ? [resolve6] : [resolve4, resolve6]
  return (await Promise.all(resolvers.map((resolve) => resolve(name).catch(() => [])))).flat()
}

/**
 * The system's resolver knows the hosts file and the search domains, but takes only two names at a time, so a few
 * dead name servers would hold up every publisher. When it is slow, DNS is asked directly as well.
 */
export function resolveName(name: string, family: 0 | 4 | 6): Promise<string[]> {
  return new Promise((resolve, reject) => {
    const askDirectly = (): void => void askDns(name, family).then((ips) => ips.length > 0 && resolve(ips))
    const timer = name.includes('.') ? setTimeout(askDirectly, SYSTEM_RESOLVER_MS) : undefined
    askSystem(name, family)
      .finally(() => clearTimeout(timer))
      .then(resolve, reject)
  })
}
