import { invalidArgument } from '../../base/errors.js'
import type { ScanOptions } from '../../client/scan-options.js'
import { EMPTY } from '../../data/bytes.js'
import { Range } from '../../data/range.js'
import type { Handlers } from '../dispatcher.js'
import { ProxyException } from '../failures.js'
import type { Handles } from '../handles.js'
import { Scanner } from '../scanner.js'
import {
  choice,
  fromKey,
  fromRange,
  type OnTable,
  required,
  toKey,
  toRange,
  toReadIterator,
  type WireColumn,
  type WireIterator,
  type WireKey,
  type WireRange,
} from './shapes.js'
import type { UserMethods } from './user-method.js'

interface WireScanOptions {
  readonly authorizations?: Buffer[]
  readonly range?: WireRange
  readonly ranges?: WireRange[]
  readonly columns?: WireColumn[]
  readonly iterators?: WireIterator[]
  readonly threads?: number
}

type NewScanner = OnTable & { readonly options?: WireScanOptions }

/** Each holds pages in the proxy's memory. */
const TABLETS_AT_ONCE_MAX = 16
const KEY_DEPTHS = {
  ROW: 'row',
  ROW_COLFAM: 'family',
  ROW_COLFAM_COLQUAL: 'qualifier',
  ROW_COLFAM_COLQUAL_COLVIS: 'visibility',
  ROW_COLFAM_COLQUAL_COLVIS_TIME: 'timestamp',
} as const

function toScanOptions({ authorizations, columns, iterators }: WireScanOptions): ScanOptions {
  return {
    authorizations,
    columns: columns?.map(({ colFamily = EMPTY, colQualifier }) => ({ family: colFamily, qualifier: colQualifier })),
    iterators: iterators?.map(toReadIterator),
  }
}

export function newScannerMethods(scanners: Handles<Scanner>): UserMethods {
  return {
    async createScanner(db, { tableName, options = {} }: NewScanner, session) {
      await db.tables.describe(tableName)
      const scan = { ...toScanOptions(options), range: toRange(options.range ?? {}) }
      return scanners.add(session, () => new Scanner((signal) => db.scan(tableName, { ...scan, signal })))
    },
    async createBatchScanner(db, { tableName, options = {} }: NewScanner, session) {
      await db.tables.describe(tableName)
      const { ranges, threads = 0 } = options
      if (ranges?.length === 0) throw invalidArgument('ranges must not be empty. For the whole table, leave it out')
      const scan = {
        ...toScanOptions(options),
        range: ranges?.map((range) => toRange(range, { endInclusive: false })),
        concurrency: threads > 0 ? Math.min(threads, TABLETS_AT_ONCE_MAX) : undefined,
      }
      return scanners.add(session, () => new Scanner((signal) => db.batchScan(tableName, { ...scan, signal })))
    },
  }
}

export function scannerHandlers(scanners: Handles<Scanner>): Handlers {
  // The interface has no other exception for a scan that fails.
  const read = <T>(id: string, work: (scanner: Scanner) => Promise<T>): Promise<T> =>
    scanners.use(id, (scanner) =>
      work(scanner).catch((error: unknown) => {
        scanners.remove(id)
        throw new ProxyException('AccumuloSecurityException', error)
      }),
    )
  return {
    hasNext: ({ scanner }: { scanner: string }) => read(scanner, (each) => each.hasNext()),
    nextK: ({ scanner, k }: { scanner: string; k: number }) => read(scanner, (each) => each.take(Math.max(k, 0))),
    async nextEntry({ scanner }: { scanner: string }) {
      const [keyValue] = (await read(scanner, (each) => each.take(1))).results
      if (!keyValue) throw new ProxyException('NoMoreEntriesException', 'The scan has no more cells')
      return { keyValue, hasNext: true }
    },
    closeScanner: ({ scanner }: { scanner: string }) => scanners.use(scanner, () => scanners.remove(scanner)),

    getRowRange: ({ row = EMPTY }: { row?: Buffer }) => fromRange(Range.exact(row)),
    getFollowing: ({ key, part }: { key?: WireKey; part?: string }) =>
      fromKey(toKey(required('key', key)).following(choice('The part', part, KEY_DEPTHS))),
  }
}
