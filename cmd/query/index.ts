/** The commands that ask a find server. */
import { type Command, InvalidArgumentError } from 'commander'
import { withExamples } from '../output.js'
import { remoteCommand } from '../remote.js'

const atLeast =
  (least: number) =>
  (text: string): number => {
    if (!/^\d{1,15}$/.test(text.trim()) || Number(text) < least)
      throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`)
    return Number(text)
  }

export function addQueryCommands(program: Command): void {
  remoteCommand(
    program,
    'find',
    'look up who provides some content',
    'ipnid find bafybeigdyrzt5sfp7udm7hu76uh7y26nf3efuylqabf3oclgtqy55fbzdi',
    'ipnid find --json --file cids.txt'
  )
    .argument('[content...]', 'CIDs, multihashes (base58 or hex), ipfs:// links or gateway URLs; with none, or -, standard input is read')
    .option('-f, --file <list>', 'read them from a file: a list, a CSV with a header, or what "ipfs add" or "ipfs pin ls" printed')
    .addHelpText('after', '\nExits with 0 if everything was found, 2 if something was not, and 1 on an error.')
    .action(async (content, flags) => (await import('./find.js')).find(content, flags))

  remoteCommand(program, 'providers', 'list the providers, or show some in full', 'ipnid providers', 'ipnid providers --json <peer ID>')
    .argument('[peer...]', 'provider IDs')
    .action(async (peers, flags) => (await import('./providers.js')).providers(peers, flags))

  withExamples(
    program.command('compare'),
    'ipnid compare http://old.example.org:3000 http://127.0.0.1:3000',
    'ipnid compare 127.0.0.1:3000 127.0.0.1:4000 --mirror /var/lib/mirror --file access.log'
  )
    .description('tell whether two indexers, ipnid or storetheindex, answer alike')
    .argument('<first>', 'the find server that is taken to be right, where nothing else tells')
    .argument('<second>', 'the other find server')
    .option('--mirror <location>', 'also sample this CAR mirror: a folder, s3://bucket/prefix or an HTTP URL')
    .option('-f, --file <path>', 'also look up each CID in this file, such as an access log; - is standard input')
    .option('--dhstore <url>', 'the dhstore in which the first keeps its index')
    .option('--provider <peer...>', 'compare only these providers')
    .option('--sample <n>', 'how many advertisements of each provider to sample; 0 means all', atLeast(0), 20)
    .option('--rate <n>', 'the most requests a second to any one server', atLeast(1), 1000)
    .option('--json', 'print JSON')
    .addHelpText('after', '\nExits with 0 if they agree, 2 if they differ, 3 if a provider could not be checked, and 1 on an error.')
    .action(async (first, second, flags) => (await import('./compare.js')).compare(first, second, flags))
}
