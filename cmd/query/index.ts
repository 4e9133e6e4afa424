/** The commands that ask a find server. */
import type { Command } from 'commander'
import { remoteCommand } from '../remote.js'

export function addQueryCommands(program: Command): void {
  remoteCommand(
    program,
    'find',
    'look up who provides some content',
    'ipnid find bafybeigdyrzt5sfp7udm7hu76uh7y26nf3efuylqabf3oclgtqy55fbzdi',
    'ipnid find --json --file cids.txt'
  )
    .argument('[content...]', 'CIDs, multihashes (base58 or hex), ipfs:// links or gateway URLs; with none, or -, standard input is read')
    .option('-f, --file <list>', 'read them from a file, one a line')
    .addHelpText('after', '\nExits with 0 if everything was found, 2 if something was not, and 1 on an error.')
    .action(async (content, flags) => (await import('./find.js')).find(content, flags))

  remoteCommand(program, 'providers', 'list the providers, or show some in full', 'ipnid providers', 'ipnid providers --json <peer ID>')
    .argument('[peer...]', 'provider IDs')
    .action(async (peers, flags) => (await import('./providers.js')).providers(peers, flags))
}
