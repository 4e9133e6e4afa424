/** The entry of the daemon's bundle; see bundle.js. */
import { startLookupThreadEarly } from '../src/http/threads/early-thread.js'
import { addDaemonCommand } from './node/daemon-command.js'
import { runProgram } from './program.js'

startLookupThreadEarly()
// The bundle's other files import this one, so awaiting them here would never end.
void runProgram(addDaemonCommand)
