// The engine's rules, over a plain list. All text is ASCII, so strings sort as their bytes do.

export interface Update {
  family: string
  qualifier: string
  visibility: string
  /** Undefined for a delete. */
  value: number | undefined
  timestamp: number
}

export interface Entry extends Update {
  row: string
}

const columnOf = ({ row, family, qualifier, visibility }: Entry) => [row, family, qualifier, visibility].join('\0')

export class Model {
  /** The latest write first, which is the order of equal keys. */
  #entries: Entry[] = []

  add(entry: Entry) {
    this.#entries.unshift(entry)
  }

  /** With `summed`, the family `f` has a summing combiner. */
  scan({ versions, summed }: { versions: number; summed: boolean }): Entry[] {
    return [...new Set(this.#entries.map(columnOf))].sort().flatMap((column) => {
      const all = this.#entries.filter((entry) => columnOf(entry) === column)
      const deletedAt = Math.max(...all.filter(({ value }) => value === undefined).map(({ timestamp }) => timestamp))
      const live = all.filter(({ timestamp }) => timestamp > deletedAt).sort((a, b) => b.timestamp - a.timestamp)
      if (!summed || live[0]?.family !== 'f') return live.slice(0, versions)
      return { ...live[0], value: live.reduce((sum, { value }) => sum + value!, 0) }
    })
  }

  /** A major compaction may drop a delete marker at any time, after which it hides no later write. */
  isDeleted(entry: Entry) {
    return this.#entries.some(
      (other) => other.value === undefined && columnOf(other) === columnOf(entry) && other.timestamp >= entry.timestamp,
    )
  }
}
