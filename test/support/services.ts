// Real servers for tests, each in a temporary folder. scripts/install-services.sh installs them.
import { afterAll, beforeAll } from 'vitest'
import { findBinary } from '../../src/mini/service-process.js'
import { useFolder } from './folders.js'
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
  const folder = useFolder()
  let server: Server | undefined
  beforeAll(async () => {
    server = await start(folder())
  })
  afterAll(() => server?.stop())
  return () => server!
}
