import { type NetworkInterfaceInfo, networkInterfaces } from 'node:os'

/** This machine's IP addresses, without the link-local ones, which no indexer dials. */
export function machineAddresses(): NetworkInterfaceInfo[] {
  return Object.values(networkInterfaces())
    .flatMap((each) => each ?? [])
    .filter(({ address }) => !/^(fe80:|169\.254\.)/.test(address))
}

export function isLoopbackMultiaddr(address: string): boolean {
  return /^\/(ip4\/127\.|ip6\/::1\/|dns[46]?\/localhost\/)/.test(address)
}
