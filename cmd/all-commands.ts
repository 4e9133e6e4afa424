/** Each command loads its heavy modules when it runs, so that `--help` and the small commands start quickly. */
import { addAdminCommands } from './admin/index.js'
import { addNodeCommands } from './node/index.js'
import { runProgram } from './program.js'
import { addProviderCommands } from './provider/index.js'
import { addQueryCommands } from './query/index.js'

await runProgram(addNodeCommands, addQueryCommands, addProviderCommands, addAdminCommands)
