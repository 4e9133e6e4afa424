import { isIPv6 } from 'node:net'
import { IpnidError } from '../../../errors.js'

export interface Location {
  hosts: string[]
  keyspace: string
  credentials?: { username: string; password: string }
  /** The URL without its credentials: the only form that is shown. */
  name: string
}

/** The credentials end at the last `@`, so that no part of a password that was not escaped is taken for a host. */
const SHAPE = /^cql:\/\/(?:(.*)@)?([^@/]+)\/([^@/]*)\/?$/s
const HOST = /^(\[[\da-f:.]+\]|[\w.-]+)(:\d{1,5})?$/i

/** Never quotes the location, which may hold a password. */
function refusal(why: string): IpnidError {
  return new IpnidError('ERR_CONFIG', `the store's location ${why}`)
}

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    throw refusal('has a % in its credentials that must be written as %25')
  }
}

/** `host:port`, with CQL's usual port where none is given. */
export function withPort(host: string): string {
  if (isIPv6(host)) return `[${host}]:9042`
  return /:\d+$/.test(host) ? host : `${host}:9042`
}

/** `cql://[user:password@]host[:port][,host[:port]…]/keyspace` */
export function parseLocation(url: string): Location {
  const [, user, list, keyspace] = SHAPE.exec(url) ?? ([] as (string | undefined)[])
  if (list === undefined || !keyspace) throw refusal('must have the form cql://host:port/keyspace')
  const hosts = list.split(',')
  if (!hosts.every((host) => HOST.test(host) && Number(/:(\d+)$/.exec(host)?.[1] ?? 0) < 65_536))
    throw refusal('must name each host as host or host:port')
  if (!/^[a-z]\w{0,47}$/i.test(keyspace))
    throw refusal('must end in a keyspace of up to 48 letters, digits and underscores, a letter first')
  const [username, ...password] = (user ?? '').split(':')
  return {
    hosts: hosts.map(withPort),
    keyspace: keyspace.toLowerCase(),
    credentials: user ? { username: unescaped(username), password: unescaped(password.join(':')) } : undefined,
    name: `cql://${list}/${keyspace}`
  }
}
