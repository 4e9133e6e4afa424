import { InvalidArgumentError, type Command } from 'commander'
import { withExamples } from '../output.js'
import { remoteCommand } from '../remote.js'
import type { AdsFlags } from './ads.js'
import type { PublishFlags } from './flags.js'
import type { VerifyFlags } from './verify.js'

const PUBLISHER = 'a URL, a multiaddr, or a peer ID that the indexer knows'

/** For a flag that may be repeated, or take a list with commas. */
function collect(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((item) => item.trim())]
}

/** For a flag whose values may hold commas. */
const repeat = (text: string, earlier: string[] = []): string[] => [...earlier, text]

function wholeNumber(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('It must be a whole number.')
  return Number(text)
}

function addPublishing(program: Command): void {
  withExamples(
    program.command('publish'),
    'ipnid publish photo.jpg --announce http://127.0.0.1:3001',
    "ipnid publish site/ --watch --ignore '*.log' --announce http://127.0.0.1:3001",
    'ipnid publish site/ data.car --announce https://indexer.example --listen /ip4/0.0.0.0/tcp/3104 --public-address https://files.example',
    'ipnid publish --announce http://127.0.0.1:3001 --kubo http://127.0.0.1:5001'
  )
    .summary('advertise CARs, files and folders, and serve them')
    .description(
      'Advertise CARs, files and folders, print their root CIDs, and serve the chain and the blocks until stopped.\n' +
        'What was published before is served too, to the same indexers and at the same addresses; "none" clears such a flag.\n' +
        'While a publisher runs, the paths are handed to it.\n' +
        'With --kubo, also advertise the blocks that a Kubo node pins.'
    )
    .argument('[path...]', 'CARs (v1 or v2), files and folders')
    .option('--announce <url>', "an indexer's ingest URL, with or without /announce; may be repeated", collect)
    .option(
      '--listen <multiaddr>',
      "where to serve HTTP, or none; port 0 is the last run's while that is free (default: port 0, as widely as the indexers need)",
      collect
    )
    .option('--tls-cert <file>', 'the PEM certificate chain for listen addresses that end in /https; read again when it changes')
    .option('--tls-key <file>', "that certificate's PEM key")
    .option('--listen-p2p <multiaddr>', 'where to serve over libp2p', collect)
    .option('--public-address <address>', 'the URL or multiaddr at which others reach this publisher (default: where it listens)', collect)
    .option(
      '--provider-address <address>',
      'where clients fetch the content (default: the public address); with --kubo or --listen-routing, where they reach Kubo (default: as it says)',
      collect
    )
    .option('--kubo <url>', 'follow the pins of the Kubo with this RPC, such as http://127.0.0.1:5001 or http://TOKEN@host:5001, or none')
    .option('--listen-routing <multiaddr>', "where to take Kubo's provides, such as /ip4/127.0.0.1/tcp/50617", collect)
    .option('--provider-id <id>', 'a Kubo that may be published; may be repeated (default: the first; provides only on loopback)', collect)
    .option('--find-url <url>', "a find server, to which Kubo's lookups are passed on")
    .option(
      '--expire-after <duration>',
      'remove a CID that Kubo does not pin and has not provided for so long, or never (default: auto, which is 44h if Kubo has reprovided the rest)'
    )
    .option('--gossip-peer <multiaddr>', 'announce over gossipsub too, through this peer', collect)
    .option('--topic <name>', 'the gossipsub topic (default: /indexer/ingest/mainnet)')
    .option('--export <folder>', 'keep a static copy of the chain there, for a web server, bucket or CDN')
    .option('--share-all', "change the chain's indexers, although each gets all that was ever published from this data folder")
    .option('--fork', 'go on from an older copy of the data folder, although indexers drop what was published after it')
    .option('--hidden', 'include files whose names start with a dot')
    .option(
      '--ignore <pattern>',
      'leave out what this gitignore pattern matches; may be repeated; a path keeps its patterns until "none"',
      repeat
    )
    .option(
      '--profile <name>',
      "get the CIDs of this import profile of Kubo's: unixfs-v1-2025 (the default) or unixfs-v0-2015; a path keeps it"
    )
    .option('--watch', 'go on publishing the paths as they change; with no path, those that were last published so')
    .option('--dry-run', 'list what would be given out, and to whom, and publish nothing')
    .option('--json', 'print a line of JSON for each event')
    .action(async (paths: string[], flags: PublishFlags) => (await import('./publish.js')).publish(paths, flags))

  const contexts = withExamples(program.command('contexts'), 'ipnid contexts list', 'ipnid contexts remove photo.jpg').description(
    'list and remove what "ipnid publish" has published, whether or not it runs'
  )
  withExamples(contexts.command('list', { isDefault: true }), 'ipnid contexts list --json')
    .description('list the published contexts, and mark the paths that were modified since')
    .option('--json', 'print a line of JSON for each context')
    .action(async (flags: { json?: true }) => (await import('./contexts.js')).listContexts(flags))
  withExamples(contexts.command('remove').alias('rm'), 'ipnid contexts remove photo.jpg')
    .description('stop serving contexts, and tell the indexers')
    .argument('<context...>', 'a published path, a root CID, or a context ID in base64')
    .option('--json', 'print a line of JSON for each event')
    .action(async (names: string[], flags: { json?: true }) => (await import('./contexts.js')).removeContexts(names, flags))
}

function addInspecting(program: Command): void {
  const ads = withExamples(
    program.command('ads'),
    'ipnid ads list http://127.0.0.1:3104',
    'ipnid ads show http://127.0.0.1:3104 <cid>'
  ).description("list and show any publisher's advertisements, with their checks")
  remoteCommand(
    ads,
    'list',
    'list advertisements, newest first; exits with 1 if a check fails',
    'ipnid ads list http://127.0.0.1:3104 --depth 5'
  )
    .argument('<publisher>', PUBLISHER)
    .option('--depth <n>', 'how many to list; 0 means all', wholeNumber, 20)
    .option('--from <cid>', 'start here, not at the signed head')
    .option('--entries', 'fetch, check and count the entries too')
    .action(async (publisher: string, flags: AdsFlags) => (await import('./ads.js')).listAds(publisher, flags))
  remoteCommand(
    ads,
    'show',
    'show one advertisement and check its entries; exits with 1 if a check fails',
    'ipnid ads show http://127.0.0.1:3104'
  )
    .argument('<publisher>', PUBLISHER)
    .argument('[cid]', 'the advertisement (default: the signed head)')
    .option('--entries', 'print its multihashes too')
    .action(async (publisher: string, from: string | undefined, flags: AdsFlags) =>
      (await import('./ads.js')).showAd(publisher, { ...flags, from })
    )

  remoteCommand(
    program,
    'verify',
    'sample a CAR or a chain, and report how much of it an indexer finds; exits with 1 unless that is all',
    'ipnid verify data.car',
    'ipnid verify http://127.0.0.1:3104 --indexer https://indexer.example --sample 1000'
  )
    .argument('<source>', `a CAR, or a publisher: ${PUBLISHER}`)
    .option('--sample <n>', 'how many multihashes to look up; 0 means all', wholeNumber, 200)
    .option('--depth <n>', "how many of a chain's advertisements to read; 0 means all", wholeNumber, 0)
    .option('--provider <id>', "count only this provider's records (default: any for a CAR, the advertised one for a chain)")
    .action(async (source: string, flags: VerifyFlags) => (await import('./verify.js')).verify(source, flags))
}

export function addProviderCommands(program: Command): void {
  addPublishing(program)
  addInspecting(program)
}
