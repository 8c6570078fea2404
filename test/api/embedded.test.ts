import { describe } from 'vitest'
import { openForTest } from '../support/embedded.js'
import { temporaryFolder } from '../support/folders.js'
import { apiSuite } from './api.suite.js'

describe('in memory', () => apiSuite((settings) => openForTest({ memory: true, settings })))
describe('in a folder', () => apiSuite(async (settings) => openForTest({ dir: await temporaryFolder(), settings })))
