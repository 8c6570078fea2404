import { realpath, stat } from 'node:fs/promises'
import { basename, dirname } from 'node:path'
import { sumOf } from '../../base/collections.js'
import { invalidArgument, messageOf } from '../../base/errors.js'
import { safeJson, safeLine, safeText } from '../../base/terminal-text.js'
import { escapeBytes } from '../../data/bytes.js'
import type { Cell } from '../../data/cell.js'
import { Range } from '../../data/range.js'
import { FolderVolume } from '../../platform/local/volume.js'
import { formatKey } from '../../shell/cell-format.js'
import { writeTo } from '../../shell/console.js'
import { fileError } from '../../shell/lines.js'
import type { FileDescription } from '../../storage/file-store.js'
import { formatJsonlCell } from '../../transfer/jsonl-cell.js'
import { fileStoreOn, storedCells } from '../../transfer/local-files.js'
import { type FlagSpecs, type FlagValues, parseCommandLine, UsageError } from '../arguments.js'

const HISTOGRAM_BUCKETS = 10

const FLAGS = {
  dump: { type: 'boolean', short: 'd', help: 'Print every cell, delete markers included, whatever its label' },
  format: { type: 'string', value: 'text|jsonl', help: 'The form of --dump. With jsonl, only cells are printed' },
  histogram: { type: 'boolean', help: 'Count the cells by size' },
} as const satisfies FlagSpecs

type Options = FlagValues<typeof FLAGS>

export async function run(argv: readonly string[]): Promise<number> {
  const parsed = parseCommandLine(argv, {
    usage: 'rfile-info [flags] FILE...',
    description: 'Describes RFiles, written by Moraine or by Accumulo.',
    flags: FLAGS,
    positionals: { min: 1, max: Number.POSITIVE_INFINITY },
    examples: ['moraine rfile-info --dump --format jsonl A000000n.rf'],
  })
  if (!parsed) return 0
  const { dump, format = 'text', histogram } = parsed.values
  if (format !== 'text' && format !== 'jsonl') throw new UsageError(`--format must be text or jsonl, not "${format}".`)
  if (format === 'jsonl' && (!dump || histogram))
    throw new UsageError('--format jsonl needs --dump, and no --histogram.')
  let status = 0
  for (const path of parsed.positionals) {
    await inspect(path, parsed.values).catch((error: unknown) => {
      process.stderr.write(safeText(`moraine rfile-info: ${messageOf(error)}\n`))
      status = 1
    })
  }
  return status
}

function print(lines: readonly string[]): Promise<void> {
  return writeTo(process.stdout, `${lines.join('\n')}\n`)
}

async function inspect(path: string, options: Options): Promise<void> {
  const [target, stats] = await Promise.all([realpath(path), stat(path)]).catch((error: unknown) => {
    throw fileError('read', path, error)
  })
  if (!stats.isFile()) throw invalidArgument(`${path} is not a file`)
  const volume = new FolderVolume(dirname(target))
  const file = { path: basename(target), sizeBytes: stats.size }
  const store = fileStoreOn(volume)
  try {
    const asJson = options.format === 'jsonl'
    if (!asJson) await print(describe(path, await store.describe(file)).map(safeLine))
    if (!options.dump && !options.histogram) return
    const histogram = new SizeHistogram()
    for await (const cells of storedCells(store, file, Range.all())) {
      if (options.dump) await print(cells.map(asJson ? jsonLine : textLine))
      if (options.histogram) for (const cell of cells) histogram.add(cell)
    }
    if (options.histogram) await print(histogram.lines())
  } finally {
    await volume.close()
  }
}

function jsonLine(cell: Cell): string {
  return safeJson(formatJsonlCell(cell, { withDeleted: true }))
}

function textLine(cell: Cell): string {
  return `${formatKey(cell, { timestamps: true })} ${cell.deleted} -> ${escapeBytes(cell.value)}`
}

function describe(path: string, file: FileDescription): string[] {
  const section = (title: string, name: string, facts: Readonly<Record<string, unknown>>): string[] => [
    `${title.padEnd(20)} : ${name}`,
    ...Object.entries(facts).map(([label, value]) => `  ${label.padEnd(18)} : ${value ?? 'none'}`),
    '',
  ]
  return [
    ...section('File', path, {
      'RFile version': file.version,
      'Compression type': file.codec,
      Checksums: file.checksummed ? 'yes' : 'no',
      'Bloom filter': file.bloomDepth,
    }),
    ...file.groups.flatMap(({ name, families, firstKey, lastKey, dataBlocks, indexLevels }) =>
      section('Locality group', name ?? '<DEFAULT>', {
        'Num blocks': dataBlocks,
        'Index levels': indexLevels,
        'First key': firstKey,
        'Last key': lastKey,
        'Num entries': families ? sumOf(families, ({ cells }) => cells) : 'not recorded',
        'Column families': families
          ? `[${families.map(({ family }) => escapeBytes(family)).join(', ')}]`
          : 'not recorded',
      }),
    ),
    ...file.metaBlocks.flatMap(({ name, rawBytes, storedBytes, codec }) =>
      section('Meta block', name, {
        'Raw size': `${rawBytes} bytes`,
        'Compressed size': `${storedBytes} bytes`,
        'Compression type': codec,
      }),
    ),
  ]
}

/** Cells by the bytes of their key and value, in powers of ten. The share is of the bytes. */
class SizeHistogram {
  readonly #buckets = Array.from({ length: HISTOGRAM_BUCKETS }, () => ({ cells: 0, bytes: 0 }))

  add({ row, family, qualifier, visibility, value }: Cell): void {
    const bytes = row.length + family.length + qualifier.length + visibility.length + value.length
    const bucket = this.#buckets[String(bytes).length - 1]!
    bucket.cells++
    bucket.bytes += bytes
  }

  lines(): string[] {
    const total = sumOf(this.#buckets, ({ bytes }) => bytes) || 1
    const rows = this.#buckets.map(({ cells, bytes }, at) => {
      const share = ((100 * bytes) / total).toFixed(2)
      return `${String(10 ** (at + 1)).padStart(11)} : ${String(cells).padStart(10)} ${share.padStart(6)}%`
    })
    return [' Up to size        count   %-age', ...rows]
  }
}
