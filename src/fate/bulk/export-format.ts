// exportMetadata.zip, as Accumulo writes and reads it. docs/bulk.md describes it.
import { Unzip, UnzipInflate, zipSync } from 'fflate'
import type { Properties } from '../../base/codec.js'
import { groupBy, sumOf } from '../../base/collections.js'
import { invalidArgument, MoraineError, messageOf, newerFormat } from '../../base/errors.js'
import { packKey } from '../../data/batch-builder.js'
import { Key } from '../../data/key.js'
import { covers, type RowSpan } from '../../data/row-span.js'
import { encodePreviousRow, extentOfRow, metadataRow } from '../../metadata/extent.js'
import { fileNameOf } from '../../metadata/file-paths.js'
import type { TabletRecord } from '../../metadata/tablet-record.js'
import { ByteReader } from '../../storage/rfile/byte-reader.js'
import { ByteWriter, encodeFullKey } from '../../storage/rfile/byte-writer.js'
import { corrupt } from '../../storage/rfile/format.js'

export const EXPORT_FILE = 'exportMetadata.zip'
/** For the zip file, and for its list of tablets unpacked. */
export const EXPORT_BYTES_MAX: number = 64 * 1024 * 1024
const TEXT_BYTES_MAX: number = 1024 * 1024
/** Each becomes several objects. A tablet takes two, and one for each file. */
const METADATA_CELLS_MAX = 500_000
/** It can unpack to a thousand times this. */
const UNZIP_STEP_BYTES = 4096

const INFO = 'accumulo_export_info.txt'
const CONFIG = 'table_config.txt'
const METADATA = 'metadata.bin'
const EXPORT_VERSION = 1
/** That of Accumulo 1.6, which refuses any later one. */
const DATA_VERSION = 6
/** Zip entries need a date. A fixed one makes a repeated step write the same bytes. */
const ENTRY_DATE = '2000-01-02'

export interface ExportedFile {
  readonly path: string
  readonly bytes: number
  readonly cells: number
  readonly time?: number | undefined
}

export interface ExportedTablet {
  readonly span: RowSpan
  readonly time: TabletRecord['time']
  /** Oldest first. Each counts for all the rows of the tablet. */
  readonly files: readonly ExportedFile[]
}

export interface TableExport {
  readonly properties: Properties
  readonly tablets: readonly ExportedTablet[]
}

export interface Origin {
  readonly srcInstanceName: string
  readonly srcInstanceID: string
  readonly srcTableName: string
  readonly srcTableID: string
  readonly srcCodeVersion: string
  /** Who made the export. Accumulo neither writes nor reads it. */
  readonly srcUserID?: number
}

export function encodeExport(origin: Origin, { properties, tablets }: TableExport): Buffer {
  const info = { exportVersion: EXPORT_VERSION, ...origin, srcZookeepers: '', srcDataVersion: DATA_VERSION }
  const entries = {
    [INFO]: encodeLines(info, ':'),
    [CONFIG]: encodeLines(properties, '='),
    [METADATA]: encodeTablets(origin.srcTableID, tablets),
  }
  if (
    entries[METADATA].length > EXPORT_BYTES_MAX ||
    sumOf(tablets, ({ files }) => files.length + 2) > METADATA_CELLS_MAX
  )
    throw new MoraineError('TOO_LARGE', 'The table has too many tablets and files to be exported')
  return Buffer.from(zipSync(entries, { mtime: ENTRY_DATE }))
}

export function decodeExport(zip: Buffer, path: string): TableExport {
  const entry = unzip(zip, path)
  const version = Number(decodeLines(entry(INFO), ':', path).exportVersion)
  if (!Number.isInteger(version)) throw corrupt(path, 'it names no export version')
  if (version > EXPORT_VERSION) throw newerFormat(`The export ${path}`, version, EXPORT_VERSION)
  return { properties: decodeLines(entry(CONFIG), '=', path), tablets: decodeTablets(entry(METADATA), path) }
}

/** The id of the user who made the export, if it was made in this instance. */
export function decodeOwner(zip: Buffer, path: string, instanceId: string): number | undefined {
  const { srcInstanceID, srcUserID } = decodeLines(unzip(zip, path)(INFO), ':', path)
  return srcInstanceID === instanceId && srcUserID !== undefined ? Number(srcUserID) : undefined
}

/** As a stream, so that unpacking stops at the bound whatever sizes the file declares. */
function unzip(zip: Buffer, path: string): (name: string) => Buffer {
  const wanted = new Set([INFO, CONFIG, METADATA])
  const entries = new Map<string, Buffer>()
  let fault: unknown
  const stream = new Unzip((entry) => {
    if (!wanted.delete(entry.name)) return
    const bytesMax = entry.name === METADATA ? EXPORT_BYTES_MAX : TEXT_BYTES_MAX
    const chunks: Buffer[] = []
    let bytes = 0
    entry.ondata = (error, chunk, final) => {
      bytes += chunk?.length ?? 0
      fault ??= error ?? (bytes > bytesMax ? `${entry.name} has more than ${bytesMax} bytes` : undefined)
      if (fault) return
      chunks.push(Buffer.from(chunk))
      if (final) entries.set(entry.name, Buffer.concat(chunks))
    }
    entry.start()
  })
  stream.register(UnzipInflate)
  try {
    for (let at = 0; at < zip.length && !fault; at += UNZIP_STEP_BYTES)
      stream.push(zip.subarray(at, at + UNZIP_STEP_BYTES), at + UNZIP_STEP_BYTES >= zip.length)
  } catch (error) {
    fault ??= error
  }
  if (fault) throw corrupt(path, messageOf(fault))
  return (name) => {
    const entry = entries.get(name)
    if (entry) return entry
    throw corrupt(path, `it has no ${name}`)
  }
}

function encodeLines(values: Readonly<Record<string, string | number>>, separator: string): Buffer {
  const lines = Object.entries(values).map(([name, value]) => {
    if (name.includes(separator) || /[\r\n]/.test(name + value))
      throw invalidArgument(
        `An export cannot hold ${JSON.stringify(name)}: it has a line break, or ${separator} in its name`,
      )
    return `${name}${separator}${value}\n`
  })
  return Buffer.from(lines.join(''))
}

function decodeLines(bytes: Buffer, separator: string, path: string): Properties {
  const lines = bytes.toString().split(/\r?\n/)
  const pairs = lines.filter(Boolean).map((line) => {
    const at = line.indexOf(separator)
    if (at < 1) throw corrupt(path, `a line has no "${separator}"`)
    return [line.slice(0, at), line.slice(at + 1)]
  })
  return Object.fromEntries(pairs)
}

function encodeTablets(tableId: string, tablets: readonly ExportedTablet[]): Buffer {
  const out = new ByteWriter()
  for (const { span, time, files } of tablets) {
    const row = metadataRow(tableId, span.through)
    const cell = (family: string, qualifier: string, value: string | Buffer, timestamp = 0): [Key, Buffer] => [
      new Key({ row, family, qualifier, timestamp }),
      Buffer.from(value),
    ]
    // Accumulo's timestamps here rise as files are added, and it ignores them on import, so they carry the age order.
    const cells = files.map((file, age) =>
      cell('file', file.path, [file.bytes, file.cells, file.time ?? []].flat().join(), age + 1),
    )
    cells.push(cell('srv', 'time', `${time.type === 'millis' ? 'M' : 'L'}${time.last}`))
    cells.push(cell('~tab', '~pr', encodePreviousRow(span)))
    for (const [key, value] of cells.sort(([a], [b]) => Key.compare(a, b)))
      out
        .bytes(encodeFullKey(packKey(key), 0))
        .int32(value.length)
        .bytes(value)
  }
  return out.build()
}

interface MetadataCell {
  readonly key: Key
  readonly value: Buffer
}

function decodeTablets(bytes: Buffer, path: string): ExportedTablet[] {
  const input = new ByteReader(bytes, path, METADATA)
  const cells: MetadataCell[] = []
  while (input.remaining > 0) {
    if (cells.length === METADATA_CELLS_MAX) throw input.fault(`has more than ${METADATA_CELLS_MAX} entries`)
    cells.push({ key: input.key().key(0), value: input.take(input.int32()) })
  }
  const tablets = [...groupBy(cells, ({ key }) => key.row.toString('latin1')).values()].map((row) =>
    decodeTablet(row, input),
  )
  if (!covers(tablets.map(({ span }) => span))) throw input.fault('has tablets that do not cover every row once')
  if (tablets.some(({ time }) => time.type !== tablets[0]!.time.type)) throw input.fault('mixes two types of time')
  return tablets
}

function decodeTablet(cells: readonly MetadataCell[], input: ByteReader): ExportedTablet {
  const column = (name: string): Buffer | undefined =>
    cells.find(({ key }) => `${key.family}:${key.qualifier}` === name)?.value
  const integer = (text: string | undefined): number => {
    if (/^-?\d+$/.test(text ?? '') && Number.isSafeInteger(Number(text))) return Number(text)
    throw input.fault('has a size, count or time that is not a whole number below 2^53')
  }
  const extent = extentOfRow(cells[0]!.key.row, column('~tab:~pr'))
  const time = column('srv:time')?.toString() ?? ''
  if (!extent || !/^[ML]/.test(time)) throw input.fault('has a row that does not describe a tablet')
  const span = { after: extent.after, through: extent.through }
  if (span.after && span.through && span.after.compare(span.through) >= 0)
    throw input.fault('has a tablet that ends before it starts')
  const files = cells
    .filter(({ key }) => key.family.toString() === 'file')
    .sort((a, b) => Number(a.key.timestamp - b.key.timestamp))
    .map(({ key, value }) => {
      const [bytes, count, fileTime] = value.toString().split(',')
      const path = key.qualifier.toString()
      return { path, bytes: integer(bytes), cells: integer(count), time: fileTime ? integer(fileTime) : undefined }
    })
  if (new Set(files.map(({ path }) => fileNameOf(path))).size < files.length)
    throw input.fault('lists a file name twice for one tablet')
  return { span, files, time: { type: time[0] === 'M' ? 'millis' : 'logical', last: integer(time.slice(1)) } }
}
