/** A stream that can be looked into before it is read. */
export class Chunks<T extends Buffer | string> implements AsyncIterable<T> {
  readonly #source: AsyncIterator<T>
  readonly #ahead: T[] = []

  constructor(source: AsyncIterable<T>) {
    this.#source = source[Symbol.asyncIterator]()
  }

  /** The coming chunks, of at least `length` in all unless the stream ends first. */
  async peek(length: number): Promise<readonly T[]> {
    let held = this.#ahead.reduce((sum, chunk) => sum + chunk.length, 0)
    while (held < length) {
      const next = await this.#source.next()
      if (next.done) break
      this.#ahead.push(next.value)
      held += next.value.length
    }
    return this.#ahead
  }

  /** Leaving a loop leaves the rest for the next one. Whoever opened the stream closes it. */
  async *[Symbol.asyncIterator](): AsyncGenerator<T, void> {
    while ((await this.peek(1)).length > 0) yield this.#ahead.shift()!
  }
}

/** Line breaks of any convention. */
export function countLines(text: string): number {
  let lines = 0
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lines++
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1)) if (text[at + 1] !== '\n') lines++
  return lines
}
