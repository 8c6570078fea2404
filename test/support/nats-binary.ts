import { homedir } from 'node:os'
import { join } from 'node:path'
import { findBinary } from '../../src/mini/service-process.js'

const cache = process.env.MORAINE_CACHE_DIR ?? join(homedir(), '.cache', 'moraine')

/** Debian's is too old for replicated logs, so scripts/install-services.sh builds this one. */
export const currentNatsBinary = findBinary(join(cache, 'bin', 'nats-server'))
