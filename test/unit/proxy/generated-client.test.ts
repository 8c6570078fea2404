// A client from Apache Thrift's compiler, on the library's own transport and protocols, calls every method.

import { execFileSync, spawnSync } from 'node:child_process'
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { resolve } from 'node:path'
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import { RFileWriter } from '../../../src/index.js'
import { insideOf } from '../../../src/proxy/directories.js'
import { useFolder } from '../../support/folders.js'
import { b, METHODS, openRig, PASSWORD, type Rig, type Untyped } from './support.js'

const USER = 'org.apache.accumulo.core.iterators.user'
const ITERATOR = 'org.apache.accumulo.core.iterators.SortedKeyValueIterator'
const NUMERIC = 'org.apache.accumulo.examples.simple.constraints.NumericValueConstraint'
const [MINC, MAJC, SCAN] = [0, 1, 2]
const hasCompiler = spawnSync('thrift', ['--version']).status === 0

describe.skipIf(!hasCompiler).each(['TCompactProtocol', 'TBinaryProtocol'])(
  'a generated client with %s',
  (protocol) => {
    const called = new Set<string>()
    const folder = useFolder()
    let rig: Rig
    let thrift: Untyped
    let connection: Untyped
    let T: Untyped
    let c: Untyped
    let root: Buffer

    const update = (more = {}) =>
      new T.ColumnUpdate({ colFamily: b('f'), colQualifier: b('q'), value: b('1'), ...more })
    const cells = (...rows: string[]) => Object.fromEntries(rows.map((row) => [row, [update()]]))
    const drain = async (scanner: string) => {
      const { results } = await c.nextK(scanner, 1000)
      await c.closeScanner(scanner)
      return results
    }
    const scan = async (table: string, options = {}) =>
      drain(await c.createScanner(root, table, new T.ScanOptions(options)))
    const rows = async (table: string) => (await scan(table)).map(({ key }) => key.row.toString('latin1'))
    const fails = (call: Promise<unknown>, exception: string, text = '') =>
      expect(call).rejects.toMatchObject({ name: exception, msg: expect.stringContaining(text) })
    const setting = (name: string, priority: number, className: string, properties = {}) =>
      new T.IteratorSetting({ name, priority, iteratorClass: `${USER}.${className}`, properties })

    beforeAll(async () => {
      symlinkSync(resolve('node_modules'), folder('node_modules'))
      writeFileSync(folder('package.json'), '{ "type": "commonjs" }')
      execFileSync('thrift', ['-nowarn', '--gen', 'js:node,es6', '-out', folder(), 'proxy.thrift'])
      for (const name of ['transfer', 'plugins']) mkdirSync(folder(name))
      const plugin = "export default { kind: 'filter', version: 1, spec: { create: () => () => true } }"
      writeFileSync(folder('plugins', 'acme.Keep.mjs'), plugin)
      const load = createRequire(folder('index.js'))
      thrift = load('thrift')
      T = load('./proxy_types.js')
      rig = await openRig({ 'general.dynamic.classpaths': folder('plugins') })
      const { port } = await rig.proxy({ directories: insideOf(folder('transfer')) })
      connection = thrift.createConnection('127.0.0.1', port, {
        transport: thrift.TFramedTransport,
        protocol: thrift[protocol],
      })
      const client = thrift.createClient(load('./AccumuloProxy.js'), connection)
      const recorded =
        (name: string) =>
        (...args: unknown[]) => {
          called.add(name)
          return client[name](...args)
        }
      c = Object.fromEntries([...METHODS.keys()].map((name) => [name, recorded(name)]))
      root = await c.login('root', { password: PASSWORD })
    })

    afterAll(async () => {
      connection.end()
      await rig.close()
    })

    test('tables', async () => {
      await c.createTable(root, 'old', true, T.TimeType.LOGICAL)
      await fails(c.createTable(root, 'old', true, null), 'TableExistsException')
      await c.renameTable(root, 'old', 't')
      expect([await c.tableExists(root, 'old'), await c.tableExists(root, 't')]).toEqual([false, true])
      expect(await c.listTables(root)).toEqual(['accumulo.metadata', 'accumulo.root', 't'])
      expect((await c.tableIdMap(root)).t).toBe((await rig.db.tables.describe('t')).id)
      await c.clearLocatorCache(root, 't')
      await fails(c.clearLocatorCache(root, 'old'), 'TableNotFoundException')
      await c.updateAndFlush(root, 't', cells('a', 'b', 'c', 'd', 'e'))
      expect(Number((await scan('t'))[0].key.timestamp)).toBe(1)

      await c.addSplits(root, 't', [b('b'), b('c'), b('d')])
      const splits = async (most: number) => (await c.listSplits(root, 't', most)).map(String)
      expect([await splits(9), await splits(1), await splits(0)]).toEqual([['b', 'c', 'd'], ['c'], []])
      const pieces = await c.splitRangeByTablets(root, 't', new T.Range({ start: new T.Key({ row: b('c') }) }), 2)
      expect(pieces.map(({ start, stop }) => [`${start.row}`, stop && `${stop.row}`])).toEqual([
        ['c', 'd\0'],
        ['d\0', null],
      ])
      await c.mergeTablets(root, 't', b('b'), b(''))
      expect(await splits(9)).toEqual(['b'])
      expect(String(await c.getMaxRow(root, 't', null, null, true, b('e'), false))).toBe('d')
      await expect(c.getMaxRow(root, 't', null, b('x'), true, null, true)).rejects.toMatch(/unknown result/)

      await c.setLocalityGroups(root, 't', { group: ['f', 'g'] })
      expect(await c.getLocalityGroups(root, 't')).toEqual({ group: ['f', 'g'] })
      await c.updateAndFlush(root, 't', cells('f'))
      const usage = async () => Number((await c.getDiskUsage(root, ['t']))[0].usage)
      const before = await usage()
      await c.flushTable(root, 't', null, null, true)
      expect(await usage()).toBeGreaterThan(before)

      await c.cloneTable(root, 't', 'twin', true, { 'table.file.max': '9' }, [])
      expect((await c.getTableProperties(root, 'twin'))['table.file.max']).toBe('9')
      await c.deleteRows(root, 'twin', b('a'), b('c'))
      expect(await rows('twin')).toEqual(['a', 'd', 'e', 'f'])
      const only = setting('only', 30, 'RegExFilter', { rowRegex: '[ad]' })
      await c.compactTable(root, 'twin', null, null, [only], true, true, null, null)
      expect(await rows('twin')).toEqual(['a', 'd'])
      const selector = new T.PluginConfig({ className: 'acme.Selector' })
      await fails(
        c.compactTable(root, 'twin', null, null, [], true, true, selector, null),
        'AccumuloException',
        'selector',
      )
      await c.cancelCompaction(root, 'twin')
      await fails(c.cancelCompaction(root, 'old'), 'TableNotFoundException')
    })

    test('import and export', async () => {
      await c.offlineTable(root, 'twin', true)
      expect((await rig.db.tables.describe('twin')).online).toBe(false)
      await c.exportTable(root, 'twin', 'out')
      await c.onlineTable(root, 'twin', true)
      expect(await rows('twin')).toEqual(['a', 'd'])
      await c.deleteTable(root, 'twin')
      await c.importTable(root, 'twin', 'out')
      for (const name of ['in', 'bad']) mkdirSync(folder('transfer', name))
      const file = await RFileWriter.create(folder('transfer', 'in', 'part.rf'))
      await file.append({ row: 'z', family: 'f', qualifier: 'q' }, '1')
      await file.close()
      await c.importDirectory(root, 'twin', 'in', 'bad', true)
      expect(await rows('twin')).toEqual(['a', 'd', 'z'])
      expect(readdirSync(folder('transfer', 'bad'))).toEqual([])
    })

    test('namespaces', async () => {
      expect([await c.systemNamespace(), await c.defaultNamespace()]).toEqual(['accumulo', ''])
      await c.createNamespace(root, 'first')
      await fails(c.createNamespace(root, 'first'), 'NamespaceExistsException')
      await c.renameNamespace(root, 'first', 'n')
      expect([await c.namespaceExists(root, 'first'), await c.namespaceExists(root, 'n')]).toEqual([false, true])
      await c.createTable(root, 'n.t', true, null)
      await fails(c.deleteNamespace(root, 'n'), 'NamespaceNotEmptyException')
      await c.createNamespace(root, 'gone')
      await c.deleteNamespace(root, 'gone')
      await fails(c.deleteNamespace(root, 'gone'), 'NamespaceNotFoundException')
      expect(await c.listNamespaces(root)).toEqual(['', 'accumulo', 'n'])
      expect((await c.namespaceIdMap(root)).accumulo).toBe('+accumulo')
    })

    test.each([
      ['t', 'Table', ''],
      ['n', 'Namespace', 'Namespace'],
    ])('the settings of %s', async (name, level, infix) => {
      const call = (method: string, ...args: unknown[]) => c[method](root, name, ...args)
      await call(`set${level}Property`, 'table.file.max', '7')
      expect((await call(`get${level}Properties`))['table.file.max']).toBe('7')
      await call(`remove${level}Property`, 'table.file.max')
      expect((await call(`get${level}Properties`))['table.file.max']).toBe('15')

      const sum = setting('sum', 10, 'SummingCombiner', { all: 'true', type: 'STRING' })
      await call(`check${infix}IteratorConflicts`, sum, [SCAN])
      await call(`attach${infix}Iterator`, sum, [MAJC, SCAN])
      await fails(call(`check${infix}IteratorConflicts`, sum, [SCAN]), 'AccumuloException', 'name conflict')
      expect(await call(`get${infix}IteratorSetting`, 'sum', SCAN)).toEqual(sum)
      await fails(call(`get${infix}IteratorSetting`, 'sum', MINC), 'AccumuloException')
      await call(`remove${infix}Iterator`, 'sum', [MAJC])
      expect((await call(`list${infix}Iterators`)).sum).toEqual([SCAN])

      const number = await call(`add${infix}Constraint`, NUMERIC)
      expect((await call(`list${infix}Constraints`))[NUMERIC]).toBe(number)
      await call(`remove${infix}Constraint`, number)
      expect(await call(`list${infix}Constraints`)).not.toHaveProperty([NUMERIC])
      expect(await call(`test${level}ClassLoad`, 'acme.Keep', ITERATOR)).toBe(true)
      expect(await call(`test${level}ClassLoad`, 'acme.Missing', ITERATOR)).toBe(false)
      await fails(c[`test${level}ClassLoad`](root, 'none', 'acme.Keep', ITERATOR), `${level}NotFoundException`)
    })

    test('the instance', async () => {
      const loads = (name: string, type: string) => c.testClassLoad(root, `${USER}.${name}`, type)
      expect([await loads('RegExFilter', 'a.Filter'), await loads('RegExFilter', 'a.Combiner')]).toEqual([true, false])
      await c.setProperty(root, 'table.file.max', '8')
      expect((await c.getSystemConfiguration(root))['table.file.max']).toBe('8')
      expect((await c.getSiteConfiguration(root))['table.file.max']).toBe('15')
      await c.removeProperty(root, 'table.file.max')
      expect((await c.getSystemConfiguration(root))['table.file.max']).toBe('15')
      const [server] = await c.getTabletServers(root)
      await c.pingTabletServer(root, server)
      await fails(c.pingTabletServer(root, 'nobody'), 'AccumuloException')

      await c.createTable(root, 'wide', true, null)
      const value = Buffer.alloc(2 ** 20)
      await c.updateAndFlush(
        root,
        'wide',
        Object.fromEntries([...'abcdefghijkl'].map((row) => [row, [update({ value })]])),
      )
      const scanner = await c.createScanner(root, 'wide', null)
      await c.hasNext(scanner)
      const active = (await c.getActiveScans(root, server)).find(({ table }) => table === 'wide')
      expect(active).toMatchObject({ user: 'root', type: T.ScanType.SINGLE })
      await c.closeScanner(scanner)

      const extent = { tableId: '9', through: b('m') }
      const work = { tablet: extent, ageMs: 5, inputs: ['a'], output: 'b', type: 'full', reason: 'user', iterators: [] }
      expect(await c.getActiveCompactions(root, server)).toBeInstanceOf(Array)
      // A real compaction of so little is over before it can be seen.
      const listing = vi.spyOn(Object.getPrototypeOf(rig.db.servers), 'compactions').mockResolvedValue([work])
      expect(await c.getActiveCompactions(root, server).finally(() => listing.mockRestore())).toMatchObject([
        { extent: { tableId: '9', endRow: b('m') }, inputFiles: ['a'], outputFile: 'b', type: 3, reason: 0 },
      ])
    })

    test('users', async () => {
      await c.createLocalUser(root, 'ann', b('first'))
      await fails(c.createLocalUser(root, 'ann', b('first')), 'AccumuloSecurityException', 'USER_EXISTS')
      await c.changeLocalUserPassword(root, 'ann', b('second'))
      expect(await c.authenticateUser(root, 'ann', { password: 'second' })).toBe(true)
      expect(await c.authenticateUser(root, 'ann', {})).toBe(false)
      await c.changeUserAuthorizations(root, 'ann', [b('\xff'), b('hr')])
      expect(await c.getUserAuthorizations(root, 'ann')).toEqual([b('hr'), b('\xff')])
      for (const [level, ...args] of [
        ['System', T.SystemPermission.CREATE_NAMESPACE],
        ['Table', 't', T.TablePermission.READ],
        ['Namespace', 'n', T.NamespacePermission.WRITE],
      ]) {
        await c[`grant${level}Permission`](root, 'ann', ...args)
        expect(await c[`has${level}Permission`](root, 'ann', ...args)).toBe(true)
        await c[`revoke${level}Permission`](root, 'ann', ...args)
        expect(await c[`has${level}Permission`](root, 'ann', ...args)).toBe(false)
      }
      expect(await c.listLocalUsers(root)).toEqual(['ann', 'root'])
      await c.dropLocalUser(root, 'ann')
      expect(await c.listLocalUsers(root)).toEqual(['root'])
    })

    test('writers and scanners keep binary rows and all 64 bits', async () => {
      const times = [-(2n ** 63n), -1n, 0n, 2n ** 31n, 2n ** 53n + 1n, 2n ** 63n - 1n]
      await c.createTable(root, 'bits', false, null)
      const writer = await c.createWriter(root, 'bits', new T.WriterOptions({ durability: T.Durability.NONE }))
      const versions = times.map((time) => update({ timestamp: thrift.fromBigInt(time), deleteCell: false }))
      c.update(writer, { '\xff\x00\xfe': versions, '\xfe\x00\xff': [update()] })
      await c.flush(writer)
      expect((await rig.db.get('bits', b('\xff\x00\xfe'))).map((cell) => cell.timestamp)).toEqual(times.toReversed())
      await c.closeWriter(writer)
      await fails(c.flush(writer), 'UnknownWriter')

      const range = await c.getRowRange(b('\xff\x00\xfe'))
      expect(range).toMatchObject({ startInclusive: true, stop: { row: b('\xff\x00\xfe\x00') }, stopInclusive: false })
      expect((await scan('bits', { range })).map(({ key }) => thrift.toBigInt(key.timestamp))).toEqual(
        times.toReversed(),
      )
      const following = await c.getFollowing(new T.Key({ row: b('r'), colFamily: b('f') }), T.PartialKey.ROW_COLFAM)
      expect(following).toMatchObject({ row: b('r'), colFamily: b('f\0') })

      const ranges = [await c.getRowRange(b('\xfe\x00\xff'))]
      const scanner = await c.createBatchScanner(root, 'bits', new T.BatchScanOptions({ ranges }))
      expect(await c.hasNext(scanner)).toBe(true)
      expect(await c.nextEntry(scanner)).toMatchObject({ keyValue: { key: { row: b('\xfe\x00\xff') } }, hasNext: true })
      expect(await c.hasNext(scanner)).toBe(false)
      await fails(c.nextEntry(scanner), 'NoMoreEntriesException')
      await c.closeScanner(scanner)
      await fails(c.closeScanner(scanner), 'UnknownScanner')
    })

    test('conditional writes', async () => {
      const { ACCEPTED, REJECTED, INVISIBLE_VISIBILITY } = T.ConditionalStatus
      const when = (value: Buffer | null, colVisibility = b('')) => {
        const column = new T.Column({ colFamily: b('f'), colQualifier: b('q'), colVisibility })
        return new T.ConditionalUpdates({ conditions: [new T.Condition({ column, value })], updates: [update()] })
      }
      await c.changeUserAuthorizations(root, 'root', [b('hr')])
      await c.createTable(root, 'rooms', true, null)
      expect(await c.updateRowConditionally(root, 'rooms', b('a'), when(null))).toBe(ACCEPTED)
      expect(await c.updateRowConditionally(root, 'rooms', b('a'), when(null))).toBe(REJECTED)
      expect(await c.updateRowConditionally(root, 'rooms', b('b'), when(null, b('hr')))).toBe(INVISIBLE_VISIBILITY)
      const writer = await c.createConditionalWriter(
        root,
        'rooms',
        new T.ConditionalWriterOptions({ authorizations: [b('hr')] }),
      )
      const statuses = await c.updateRowsConditionally(writer, {
        a: when(b('1')),
        b: when(null, b('hr')),
        c: when(b('1')),
      })
      expect(statuses).toEqual({ a: ACCEPTED, b: ACCEPTED, c: REJECTED })
      await c.closeConditionalWriter(writer)
      await c.closeConditionalWriter(writer)
      await fails(c.updateRowsConditionally(writer, {}), 'UnknownWriter')
    })

    test('that was every method', () => {
      expect([...METHODS.keys()].filter((name) => !called.has(name))).toEqual([])
    })
  },
)
