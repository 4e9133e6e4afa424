/** Runs programs in a network namespace that has only loopback, since other programs' defaults dial public hosts. */
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { networkInterfaces } from 'node:os'
import { HOSTS } from './hosts.js'

/** The arguments of `unshare` that go before a command. */
export const UNSHARE = [
  ...(process.getuid?.() === 0 ? [] : ['-r']),
  '-n',
  'sh',
  '-c',
  `(PATH="$PATH:/usr/sbin:/sbin"; ip link set lo up${HOSTS.map((host) => ` && ip address add ${host}/32 dev lo`).join('')}) && exec "$@"`,
  'sh'
]

/** Whether loopback is the only network that this process has. */
export function isIsolated() {
  const addresses = Object.values(networkInterfaces()).flat()
  return addresses.length > 0 && addresses.every(({ internal }) => internal)
}

/** Why no such namespace can be made here, or false. Fits a test's `skip` option. */
export function withoutIsolation() {
  if (isIsolated()) return false
  const { status, error, stderr } = spawnSync('unshare', [...UNSHARE, 'true'], { encoding: 'utf8' })
  return status === 0 ? false : `cannot make a loopback-only network namespace (${error?.message ?? stderr.trim()})`
}

/**
 * Runs a command on this terminal, in such a namespace, and resolves to its exit code. Where none can be made
 * it says so and runs the command as it is; `isIsolated()` lets that command refuse what would then be unsafe.
 */
export async function runIsolated(command, args, options) {
  const obstacle = withoutIsolation()
  if (obstacle) console.error(`Running on this machine's own network: ${obstacle}.`)
  const line = obstacle || isIsolated() ? [command, ...args] : ['unshare', ...UNSHARE, command, ...args]
  const child = spawn(line[0], line.slice(1), { stdio: 'inherit', ...options })
  const forward = (signal) => child.kill(signal)
  process.on('SIGINT', forward).on('SIGTERM', forward)
  try {
    const [code] = await once(child, 'exit')
    return code ?? 1
  } finally {
    process.off('SIGINT', forward).off('SIGTERM', forward)
  }
}
