import type { Properties } from '../base/codec.js'
import { assert } from '../base/errors.js'
import { Configuration } from '../config/configuration.js'
import { DEFAULT_ITERATORS } from '../config/iterator-properties.js'
import { BatchBuilder } from '../data/batch-builder.js'
import { Range } from '../data/range.js'
import {
  DEFAULT_NAMESPACE_ID,
  ROOT_USER,
  SYSTEM_NAMESPACE_ID,
  type SystemEntry,
  type TableEntry,
} from '../metadata/catalog.js'
import { catalogCommit, catalogExists } from '../metadata/catalog-store.js'
import { METADATA_TABLE_ID, ROOT_TABLE_ID } from '../metadata/extent.js'
import { newFilePath } from '../metadata/file-paths.js'
import { rootEntry } from '../metadata/root-record.js'
import { emptyTablet, type FileReference } from '../metadata/tablet-record.js'
import { addRowChange } from '../metadata/tablet-row.js'
import { type PasswordHash, ROOT_USER_ID } from '../metadata/users.js'
import { randomId } from '../platform/ids.js'
import type { ServerPorts } from '../platform/ports.js'
import { hashPassword } from '../security/passwords.js'
import type { InstanceSecret } from '../security/secret.js'
import { compactToFile } from '../storage/compaction.js'
import { FileStore } from '../storage/file-store.js'
import { Memtable } from '../storage/memtable.js'
import { calendarEntry } from '../tablet/calendar.js'
import { fileFormat } from '../tablet/file-sources.js'
import { markVolumes } from './volume-marks.js'

/** Metadata rows are read and rewritten all the time, so these tables keep few files, small blocks and small tablets. */
const SYSTEM_TABLE_PROPERTIES: Properties = {
  ...DEFAULT_ITERATORS,
  'table.compaction.major.ratio': '1',
  'table.file.compress.blocksize': '32K',
  'table.split.threshold': '64M',
}

const ROOT_GRANTS = { [ROOT_USER_ID]: ['ALTER_TABLE'] } as const

export interface InstanceOptions {
  readonly name: string
  readonly site: Properties
  /** An embedded store has neither. */
  readonly cluster?: { readonly secret: InstanceSecret; readonly rootPassword: string | PasswordHash }
}

function systemTable(id: string, name: string): TableEntry {
  return {
    id,
    name,
    namespaceId: SYSTEM_NAMESPACE_ID,
    state: 'online',
    timeType: 'logical',
    properties: SYSTEM_TABLE_PROPERTIES,
    grants: ROOT_GRANTS,
  }
}

/** Creates an instance in one atomic commit. Gives false, and changes nothing, if it exists. */
export async function initializeInstance(ports: ServerPorts, options: InstanceOptions): Promise<boolean> {
  if (await catalogExists(ports.coordinator)) return false
  const { cluster } = options
  const given = cluster?.rootPassword
  const password = typeof given === 'string' ? await hashPassword(ports, given) : given
  const secret = cluster?.secret.record(ports.random)
  const system = {
    instanceName: options.name,
    instanceId: randomId(ports.random),
    nextId: 1,
    secret,
    keepsDeleted: true as const,
    properties: {},
  }
  await markVolumes(ports.volume, new Configuration(options.site).get('instance.volumes'), system.instanceId)
  const root = {
    ...emptyTablet({ tableId: ROOT_TABLE_ID }, 'logical'),
    files: [await writeFirstRootFile(ports, system, options.site)],
  }
  const commit = catalogCommit(0, {
    system,
    namespaces: [
      { id: DEFAULT_NAMESPACE_ID, name: '', properties: {} },
      { id: SYSTEM_NAMESPACE_ID, name: 'accumulo', properties: {}, grants: ROOT_GRANTS },
    ],
    tables: [systemTable(ROOT_TABLE_ID, 'root'), systemTable(METADATA_TABLE_ID, 'metadata')],
    users: [{ name: ROOT_USER, id: ROOT_USER_ID, password, passwordSerial: 0, authorizations: [], permissions: [] }],
  })
  return (
    (await ports.coordinator.commit({
      ...commit,
      puts: [...commit.puts, rootEntry(root), calendarEntry(ports.clock.now())],
    })) !== undefined
  )
}

/** No server runs yet to take the row of the first metadata tablet, so it starts out in a file. */
async function writeFirstRootFile(ports: ServerPorts, system: SystemEntry, site: Properties): Promise<FileReference> {
  const configuration = new Configuration(site)
  const row = new BatchBuilder()
  addRowChange(row, undefined, emptyTablet({ tableId: METADATA_TABLE_ID }, 'logical'), 0)
  const sorted = new Memtable()
  sorted.append(row.build())
  const path = newFilePath({ configuration, system }, ports.random, ROOT_TABLE_ID, 'F')
  const written = await compactToFile(new FileStore({ ...ports, dataCacheBytes: () => 0, indexCacheBytes: () => 0 }), {
    sources: [sorted.snapshot()],
    range: Range.all(),
    iterators: [],
    environment: { scope: 'minc', fullCompaction: false, now: ports.clock.now(), pace: () => undefined },
    groups: [],
    path,
    format: fileFormat(configuration),
  })
  assert(written, 'The first root file has no cells')
  return { path, span: {}, order: 1, bytes: written.sizeBytes, ...written }
}
