import { BatchBuilder } from '../../src/data/batch-builder.js'
import { Key, type KeyParts } from '../../src/data/key.js'
import { inlineCompressor } from '../../src/platform/memory/compressor.js'
import type { Volume } from '../../src/platform/ports.js'
import { RFileWriter } from '../../src/storage/rfile/writer.js'

export type TestCell = KeyParts & { value: string }

/** The value 1 in the column `f:q` of each row. */
export function ones(...rows: string[]): TestCell[] {
  return rows.map((row) => ({ row, family: 'f', qualifier: 'q', value: '1' }))
}

export function batchOf(cells: readonly TestCell[]) {
  const builder = new BatchBuilder()
  for (const cell of cells) builder.addKey(new Key({ timestamp: 1, ...cell }), cell.value)
  return builder.build()
}

export function startFile(volume: Volume, path: string) {
  const format = { codec: 'none', blockBytes: 1024, indexBlockBytes: 1024 } as const
  return RFileWriter.create({ volume, compressor: inlineCompressor }, path, format)
}

/** The cells are in key order. */
export async function putFile(volume: Volume, path: string, cells: readonly TestCell[]) {
  const writer = await startFile(volume, path)
  await writer.append(batchOf(cells))
  return { path, ...(await writer.finish()) }
}

export async function pathsIn(volume: Volume, directory: string) {
  const paths: string[] = []
  for await (const { path } of volume.list(directory)) paths.push(path)
  return paths.sort()
}
