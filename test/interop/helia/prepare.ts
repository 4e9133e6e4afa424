import { installHelia } from './install.js'

await installHelia()
