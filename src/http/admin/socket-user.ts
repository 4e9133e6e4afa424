/** Which user is at the other end of a connection from this machine. Only Linux tells that of TCP, in its tables of sockets. */
import { readFile } from 'node:fs/promises'
import { isIPv4, type Socket } from 'node:net'
import { endianness } from 'node:os'
import { ip6 } from '../../protocol/address/multiaddr-values.js'
import { Serial } from '../../util/serial.js'

/** A table is not read in one step, so a row can be missed while other sockets come and go. */
const READS = 3

/** One table is read at a time: a large one is slow to read, in the thread pool that the store needs too. */
const turns = new Serial()

type Ends = Pick<Socket, 'localAddress' | 'localPort' | 'remoteAddress' | 'remotePort'>

/** As the kernel prints it: the address in 32-bit words of the machine's byte order, then the port. */
function printed(address: Buffer, port: number): string {
  const words = endianness() === 'LE' ? Buffer.from(address).swap32() : address
  return `${words.toString('hex')}:${port.toString(16).padStart(4, '0')}`.toUpperCase()
}

/** How the client's row begins in each table that may hold it. An IPv4 client may use an IPv6 socket, with mapped addresses. */
function rowsOf({ localAddress, localPort = 0, remoteAddress, remotePort = 0 }: Ends): [table: string, row: string][] {
  if (!localAddress || !remoteAddress) return []
  const ips = [remoteAddress, localAddress].map((ip) => ip.replace(/^::ffff:(?=\d+\.)|%.*/g, ''))
  const [client, server] = ips.map((ip) => Buffer.from(ip6.parse(ip)))
  const row = (from: number): string => `: ${printed(client.subarray(from), remotePort)} ${printed(server.subarray(from), localPort)} `
  const v6: [string, string] = ['tcp6', row(0)]
  return isIPv4(ips[0]) ? [['tcp', row(12)], v6] : [v6]
}

/**
 * The user ID of the client's socket. Undefined if the system does not tell it, or the client has closed that socket:
 * its row then has no inode, and reads as root's.
 */
export function socketUser(socket: Ends): Promise<number | undefined> {
  const rows = rowsOf(socket)
  return turns.run(async () => {
    for (let read = 0; read < READS; read++) {
      for (const [name, row] of rows) {
        const table = await readFile(`/proc/self/net/${name}`, 'latin1').catch(() => '')
        const start = table.indexOf(row)
        if (start < 0) continue
        const [_state, _queues, _timer, _retransmits, user, _probes, inode] = table
          .slice(start + row.length, table.indexOf('\n', start))
          .split(/ +/)
        return Number(inode) > 0 ? Number(user) : undefined
      }
    }
    return undefined
  })
}
