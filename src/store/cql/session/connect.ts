import { readFile } from 'node:fs/promises'
import type { ConnectionOptions } from 'node:tls'
import cassandra, { type Client, type DseClientOptions } from 'cassandra-driver'
import type { Config } from '../../../config/schema.js'
import { IpnidError, messageOf } from '../../../errors.js'
import { type Location, withPort } from './location.js'
import { peerPorts, requestPolicies } from './policies.js'

const { policies, types } = cassandra

async function tlsOptions({
  tls,
  tlsCaFile,
  tlsCertFile,
  tlsKeyFile,
  tlsServerName
}: Config['cql']): Promise<ConnectionOptions | undefined> {
  if (!tls && !tlsCaFile && !tlsCertFile && !tlsKeyFile) return undefined
  const [ca, cert, key] = await Promise.all(
    [tlsCaFile, tlsCertFile, tlsKeyFile].map(async (file) => {
      if (!file) return undefined
      return readFile(file).catch((cause: unknown) => {
        throw new IpnidError('ERR_CONFIG', `cannot read a TLS file of the database: ${messageOf(cause)}`, { cause })
      })
    })
  )
  // The driver's own default is to accept any certificate.
  return { ca, cert, key, servername: tlsServerName || undefined, rejectUnauthorized: true }
}

export interface Connection {
  client: Client
  close: () => Promise<void>
}

async function connected(options: DseClientOptions): Promise<Connection> {
  const client = new cassandra.Client(options)
  // After an outage the driver replaces a host's object and never shuts the old one down, which keeps the process from ending.
  const known = new Set<{ shutdown(): Promise<void> }>()
  let isClosed = false
  const shutHostsDown = (): Promise<unknown> => Promise.allSettled([...known].map((host) => host.shutdown()))
  const close = async (): Promise<void> => {
    isClosed = true
    await client.shutdown()
    await shutHostsDown()
  }
  const watch = (host: unknown): void => {
    known.add(host as { shutdown(): Promise<void> })
    if (isClosed) setTimeout(() => void shutHostsDown(), options.socketOptions?.connectTimeout).unref()
  }
  try {
    await client.connect()
  } catch (error) {
    // A client that is refused late, as for its data center, would connect again for ever, and its shutdown does nothing.
    const { controlConnection } = client as unknown as { controlConnection: { shutdown(): void } }
    controlConnection.shutdown()
    await close()
    throw error
  }
  client.hosts.values().forEach(watch)
  client.hosts.on('add', watch)
  return { client, close }
}

async function firstDataCenter(options: DseClientOptions): Promise<string> {
  const loadBalancing = new policies.loadBalancing.RoundRobinPolicy()
  const { client, close } = await connected({
    ...options,
    policies: { ...options.policies, loadBalancing },
    isMetadataSyncEnabled: false,
    pooling: { ...options.pooling, warmup: false }
  })
  // The driver lists the host that it has reached before that host's peers.
  const [{ datacenter }] = client.hosts.values()
  await close()
  return datacenter
}

export async function connect(location: Location, config: Config['cql']): Promise<Connection & { dataCenter: string }> {
  const { username, password, consistency, timeout } = config
  const contactPoints = [...location.hosts, ...config.contactPoints.map(withPort)]
  const options: DseClientOptions = {
    contactPoints,
    policies: { addressResolution: peerPorts(contactPoints) },
    credentials: location.credentials ?? (username ? { username, password } : undefined),
    sslOptions: await tlsOptions(config),
    socketOptions: { connectTimeout: timeout, readTimeout: timeout },
    // The store has its own probe, and the driver's heartbeat timer can outlive a connection and keep the process from ending.
    pooling: { heartBeatInterval: 0 },
    applicationName: 'ipnid',
    monitorReporting: { enabled: false }
  }
  const dataCenter = config.localDataCenter || (await firstDataCenter(options))
  const connection = await connected({
    ...options,
    localDataCenter: dataCenter,
    policies: { ...options.policies, ...requestPolicies(timeout) },
    // A host that hangs would hold up each statement's first use. The driver prepares it wherever a host asks for that.
    prepareOnAllHosts: false,
    queryOptions: {
      prepare: true,
      isIdempotent: true,
      consistency: types.consistencies[consistency],
      serialConsistency: consistency === 'quorum' ? types.consistencies.serial : types.consistencies.localSerial
    }
  })
  return { ...connection, dataCenter }
}
