import type { Range } from '../data/range.js'
import type { StackContext } from '../iterators/configured.js'
import type { Confinement } from '../iterators/confinement.js'
import type { CellSource, FamilySelection, IteratorEnvironment, IteratorSetting } from '../iterators/iterator.js'
import { compactionStack, type IteratorLoader } from '../iterators/stack.js'
import type { FileStore } from './file-store.js'

export interface LocalityGroup {
  readonly name: string
  readonly families: readonly Buffer[]
}

export interface Compaction extends StackContext {
  /** Newest first, each already clipped to the rows that count. */
  readonly sources: readonly CellSource[]
  readonly range: Range
  readonly iterators: readonly IteratorSetting[]
  readonly environment: IteratorEnvironment
  readonly loadPlugin?: IteratorLoader | undefined
  readonly confinement?: Confinement | undefined
  readonly groups: readonly LocalityGroup[]
  readonly path: string
  readonly format: Parameters<FileStore['create']>[1]
}

/** Streams the sources through the iterator stack into a new file. When no cell is left, there is no file. */
export async function compactToFile(
  files: FileStore,
  compaction: Compaction,
): Promise<{ sizeBytes: number; cells: number } | undefined> {
  const { sources, iterators, environment, groups, loadPlugin, confinement, table, limits } = compaction
  const writer = await files.create(compaction.path, compaction.format)
  const copy = async (families: FamilySelection): Promise<void> => {
    const stack = compactionStack({ sources, iterators, environment, loadPlugin, confinement, table, limits })
    stack.seek(compaction.range, families)
    for (let batch = await stack.nextBatch(); batch; batch = await stack.nextBatch()) {
      await writer.append(batch)
      await environment.pace()
    }
  }
  try {
    for (const { name, families } of groups) {
      await writer.startGroup(name, families)
      await copy({ families, include: true })
    }
    await writer.startDefaultGroup()
    await copy({ families: groups.flatMap((group) => group.families), include: false })
    if (writer.cells > 0) return await writer.finish()
  } catch (error) {
    await writer.abort()
    throw error
  }
  await writer.abort()
  return undefined
}
