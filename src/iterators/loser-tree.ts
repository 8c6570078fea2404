import { BatchBuilder } from '../data/batch-builder.js'
import { gallop } from '../data/batch-search.js'
import { type CellBatch, compareKeys, Slot } from '../data/cell-batch.js'
import { BATCH_BYTES_MAX, BATCH_CELLS_MAX } from './iterator.js'
import { sharedBytes, wordAt } from './key-prefix.js'

/** Copying a shorter run costs less than sending it up the stack as a batch of its own. */
const RUN_CELLS_MIN = 128

/** Merges one sorted, non-empty batch from each lane. On equal keys the lower lane comes first. */
export class LoserTree {
  readonly #batches: CellBatch[]
  readonly #positions: number[]
  /** The start of each lane's next row, after the bytes that all rows in the tree share. */
  readonly #prefixes: Float64Array
  /** The loser of each match. Node n's children are 2n and 2n+1, the leaves follow, and node 0 holds the winner. */
  readonly #nodes: number[]
  #skip = 0
  #built = false

  constructor(batches: CellBatch[]) {
    this.#batches = batches
    this.#positions = batches.map(() => 0)
    this.#nodes = batches.map(() => 0)
    this.#prefixes = new Float64Array(batches.length)
  }

  /** The lane whose batch is used up, or -1. Refill or remove it before the next `take`. */
  get emptyLane(): number {
    const lane = this.#nodes[0]!
    return this.#built && this.#positions[lane] === this.#batches[lane]!.count ? lane : -1
  }

  refill(lane: number, batch: CellBatch): void {
    this.#batches[lane] = batch
    this.#positions[lane] = 0
    this.#built = false
  }

  /** Later lanes move down by one. */
  remove(lane: number): void {
    this.#batches.splice(lane, 1)
    this.#positions.splice(lane, 1)
    this.#built = false
  }

  /** The next cells in order: at least one, and no further than the end of any lane's batch. */
  take(): CellBatch {
    if (!this.#built) this.#build()
    const lane = this.#nodes[0]!
    const batch = this.#batches[lane]!
    const start = this.#positions[lane]!
    const end = this.#runEnd(lane)
    if (end < batch.count && end - start < RUN_CELLS_MIN) return this.#interleave()
    this.#advance(lane, end)
    return batch.slice(start, end)
  }

  #build(): void {
    const batches = this.#batches
    const first = batches[0]!
    let skip = first.fieldLength(first.count - 1, Slot.Row)
    batches.forEach((batch, lane) => {
      skip = sharedBytes(first, first.count - 1, batch, this.#positions[lane]!, Slot.Row, 0, skip)
      skip = sharedBytes(first, first.count - 1, batch, batch.count - 1, Slot.Row, 0, skip)
    })
    this.#skip = skip
    for (let lane = 0; lane < batches.length; lane++) this.#readPrefix(lane)
    this.#nodes[0] = this.#play(1)
    this.#built = true
  }

  /** Plays the matches below a node and gives their winner. */
  #play(node: number): number {
    const lanes = this.#batches.length
    if (node >= lanes) return node - lanes
    const left = this.#play(2 * node)
    const right = this.#play(2 * node + 1)
    const leftWins = this.#beats(left, right)
    this.#nodes[node] = leftWins ? right : left
    return leftWins ? left : right
  }

  #readPrefix(lane: number): void {
    const batch = this.#batches[lane]!
    const cell = this.#positions[lane]!
    // 52 bits, which a double holds exactly.
    this.#prefixes[lane] =
      wordAt(batch, cell, Slot.Row, this.#skip) * 2 ** 20 + (wordAt(batch, cell, Slot.Row, this.#skip + 4) >>> 12)
  }

  #beats(lane: number, rival: number): boolean {
    const ours = this.#prefixes[lane]!
    const theirs = this.#prefixes[rival]!
    return ours === theirs ? this.#precedes(lane, this.#positions[lane]!, rival) : ours < theirs
  }

  #precedes(lane: number, cell: number, rival: number): boolean {
    return (compareKeys(this.#batches[lane]!, cell, this.#batches[rival]!, this.#positions[rival]!) || lane - rival) < 0
  }

  /** Moves the winning lane on, and replays its matches unless its batch is used up. */
  #advance(lane: number, position: number): void {
    this.#positions[lane] = position
    if (position === this.#batches[lane]!.count) return
    this.#readPrefix(lane)
    const nodes = this.#nodes
    let winner = lane
    for (let node = (lane + this.#batches.length) >> 1; node > 0; node >>= 1) {
      const rival = nodes[node]!
      if (this.#beats(rival, winner)) {
        nodes[node] = winner
        winner = rival
      }
    }
    nodes[0] = winner
  }

  /** Where the winning lane stops winning. The runner-up is among those that it beat on its way. */
  #runEnd(lane: number): number {
    const { count } = this.#batches[lane]!
    let second = -1
    for (let node = (lane + this.#batches.length) >> 1; node > 0; node >>= 1) {
      if (second < 0 || this.#beats(this.#nodes[node]!, second)) second = this.#nodes[node]!
    }
    if (second < 0 || this.#precedes(lane, count - 1, second)) return count
    return gallop(this.#positions[lane]! + 1, count - 1, (cell) => !this.#precedes(lane, cell, second))
  }

  /** Picks cells until a batch is full, a lane is empty or a long run shows, and then copies them. */
  #interleave(): CellBatch {
    const batches = this.#batches
    const cursors = this.#positions.slice()
    const picked: number[] = []
    let bytes = 0
    let streak = 0
    let lane = this.#nodes[0]!
    while (picked.length < BATCH_CELLS_MAX && bytes < BATCH_BYTES_MAX && streak < RUN_CELLS_MIN) {
      const cell = this.#positions[lane]!
      if (cell === batches[lane]!.count) break
      picked.push(lane)
      bytes += batches[lane]!.cellBytes(cell)
      this.#advance(lane, cell + 1)
      streak = this.#nodes[0] === lane ? streak + 1 : 0
      lane = this.#nodes[0]!
    }
    const builder = new BatchBuilder(bytes, picked.length)
    for (const from of picked) builder.addCell(batches[from]!, cursors[from]!++)
    return builder.build()
  }
}
