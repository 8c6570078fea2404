// Real servers for tests, each in a temporary folder. scripts/install-services.sh installs them.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll } from 'vitest'
import { findBinary } from '../../src/mini/service-process.js'
import { currentNatsBinary } from './nats-cluster.js'
import { CEPH_BINARIES } from './services-s3.js'

/** For `describe.skipIf`. */
export const available = {
  nats: findBinary('nats-server') !== undefined,
  currentNats: currentNatsBinary !== undefined,
  etcd: findBinary('etcd') !== undefined,
  s3: CEPH_BINARIES.every((name) => findBinary(name)),
}

/** Runs a server for the enclosing suite. The function that it gives works inside tests and later hooks. */
export function useServer<Server extends { stop(): Promise<void> }>(
  start: (directory: string) => Promise<Server>,
): () => Server {
  let directory: string
  let server: Server | undefined
  beforeAll(async () => {
    directory = await mkdtemp(join(tmpdir(), 'moraine-'))
    server = await start(directory)
  })
  afterAll(async () => {
    await server?.stop()
    await rm(directory, { recursive: true, force: true })
  })
  return () => server!
}
