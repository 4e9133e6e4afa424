/** How the driver finds the database's hosts, and which of them it asks. */
import cassandra, { type DseClientOptions, type ExecutionOptions, type Host } from 'cassandra-driver'

const { loadBalancing, reconnection, speculativeExecution } = cassandra.policies

/** A request that is safe to repeat goes to another host each time that this share of the time-out passes with no answer. */
const PATIENCE = 1 / 5
const FURTHER_HOSTS = 2

/** The driver's own counts, which its types leave out. */
interface Traffic {
  getInFlight(): number
  /** Of the last 200 to 400 ms. */
  getResponseCount(): number
}

function isSilent(host: Host): boolean {
  const traffic = host as unknown as Traffic
  return traffic.getInFlight() > 0 && traffic.getResponseCount() === 0
}

function* silentLast(plan: Iterator<Host>): Iterator<Host> {
  const silent: Host[] = []
  for (let next = plan.next(); !next.done; next = plan.next()) {
    if (isSilent(next.value)) silent.push(next.value)
    else yield next.value
  }
  yield* silent
}

/** A host that hangs keeps its connections open, so the driver would go on giving it a share of the requests. */
class AnsweringHostsFirst extends loadBalancing.DefaultLoadBalancingPolicy {
  override newQueryPlan(keyspace: string, options: ExecutionOptions, callback: (error: Error, plan: Iterator<Host>) => void): void {
    super.newQueryPlan(keyspace, options, (error, plan) => callback(error, silentLast(plan)))
  }
}

/**
 * Hosts tell of each other by address alone. One that is among the contact points (each `host:port`) has the port that it
 * has there; any other has the port of the first.
 */
export function peerPorts(contactPoints: string[]): cassandra.policies.addressResolution.AddressTranslator {
  const points = contactPoints.map((point) => /^\[?(.*?)]?:(\d+)$/.exec(point) ?? [])
  return Object.assign(cassandra.policies.defaultAddressTranslator(), {
    translate(address: string, _port: number, callback: (endpoint: string) => void): void {
      const [, , port] = points.find(([, host]) => host === address) ?? points[0]
      callback(`${address}:${port}`)
    }
  })
}

export function requestPolicies(timeout: number): DseClientOptions['policies'] {
  return {
    loadBalancing: new AnsweringHostsFirst(),
    speculativeExecution: new speculativeExecution.ConstantSpeculativeExecutionPolicy(timeout * PATIENCE, FURTHER_HOSTS),
    reconnection: new reconnection.ExponentialReconnectionPolicy(250, 2000, false)
  }
}
