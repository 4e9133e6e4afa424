/**
 * Test hosts in each scope. They are further addresses of `lo` in the tests' network namespace, which has no way out.
 * Listen on one, or send from one with `localAddress`.
 */
import { networkInterfaces } from 'node:os'

export const PUBLIC = '11.0.0.1'
export const OTHER_PUBLIC = '11.0.0.2'
export const LAN = '10.0.0.1'
export const OTHER_LAN = '10.0.0.2'
export const HOSTS = [PUBLIC, OTHER_PUBLIC, LAN, OTHER_LAN]

const own = Object.values(networkInterfaces()).flat()

/** For a test's `skip` option. Outside that namespace the addresses are other people's. */
export const withoutHosts =
  own.every(({ internal }) => internal) && HOSTS.every((host) => own.some(({ address }) => address === host))
    ? false
    : "the test hosts exist only in the tests' network namespace"
