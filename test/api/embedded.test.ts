import { describe } from 'vitest'
import { openForTest } from '../e2e/embedded-support.js'
import { temporaryFolder } from '../unit/platform/disk-support.js'
import { apiSuite } from './api.suite.js'

describe('in memory', () => apiSuite((settings) => openForTest({ memory: true, settings })))
describe('in a folder', () => apiSuite(async (settings) => openForTest({ dir: await temporaryFolder(), settings })))
