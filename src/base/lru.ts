/** Options for an `LRUCache` of at most `count` entries. Its own `max` would make room for them all at the start. */
export function atMost(count: number): { maxSize: number; sizeCalculation(): number } {
  return { maxSize: count, sizeCalculation: () => 1 }
}
