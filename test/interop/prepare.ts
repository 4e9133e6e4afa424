import { without } from '../support/tools.js'
import { buildGo } from './go.js'

if (!without('go')) await buildGo()
