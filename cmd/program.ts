import { Command } from 'commander'
import { codeOf, messageOf } from '../src/errors.js'
import { version } from '../src/version.js'
import { respelled } from './admin/go-flags.js'
import { note, withExamples } from './output.js'

// A reader such as `head` may leave early.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') throw error
})

function complain(message: string): void {
  note(`ipnid: ${message.trim().replaceAll(/\s*\n\s*/g, ' ')}`)
}

/** Runs the command line with the commands that these functions add. */
export async function runProgram(...adders: ((program: Command) => void)[]): Promise<void> {
  const program = new Command('ipnid')
    .description(
      "An IPNI indexer: it hears providers' advertisements and answers who has a piece of content.\nIts data folder is $IPNID_PATH, or ~/.ipnid."
    )
    .version(version)
    .configureOutput({ outputError: (text) => complain(text.replace(/^error:/, '')) })
  withExamples(program, 'ipnid daemon', 'ipnid publish photo.jpg --announce http://127.0.0.1:3001', 'ipnid find <cid>')
  for (const add of adders) add(program)

  try {
    await program.parseAsync(respelled(program, process.argv.slice(2)), { from: 'user' })
  } catch (error) {
    complain(messageOf(error))
    process.exitCode = 1
  }
}
