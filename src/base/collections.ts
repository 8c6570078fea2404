/** Keeps the order of first appearance, of the keys and within each group. */
export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>()
  for (const item of items) {
    const key = keyOf(item)
    const group = groups.get(key)
    if (group) group.push(item)
    else groups.set(key, [item])
  }
  return groups
}

export function chunksOf<T>(items: readonly T[], size: number): T[][] {
  const chunks: T[][] = []
  for (let start = 0; start < items.length; start += size) chunks.push(items.slice(start, start + size))
  return chunks
}

export function sumOf<T>(items: Iterable<T>, amountOf: (item: T) => number): number {
  let total = 0
  for (const item of items) total += amountOf(item)
  return total
}

/** At most `count` of them. The arithmetic is Accumulo's, so that the same table gives the same split points. */
export function evenlySpaced<T>(items: readonly T[], count: number): readonly T[] {
  if (items.length <= count) return items
  const chosen: T[] = []
  let total = 0
  for (const item of items) {
    total += (count + 1) / items.length
    if (total > 1 && chosen.length < count) {
      chosen.push(item)
      total -= 1
    }
  }
  return chosen
}
