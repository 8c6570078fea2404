import { BatchBuilder } from '../data/batch-builder.js'
import { gallop } from '../data/batch-search.js'
import { CellBatch, compareKeys, Slot } from '../data/cell-batch.js'
import { BATCH_BYTES_MAX, BATCH_CELLS_MAX } from './iterator.js'
import { sharedBytes, wordAt } from './key-prefix.js'
import { sameColumn } from './layer.js'

/** Copying a shorter run costs less than sending it up the stack as a batch of its own. */
const RUN_CELLS_MIN = 128
/** The prefix of a lane that has ended, which loses every match. */
const ENDED: number = Number.POSITIVE_INFINITY

/** Merges one sorted, non-empty batch from each lane. On equal keys the lower lane comes first. */
export class LoserTree {
  readonly #batches: CellBatch[]
  readonly #positions: number[]
  /** The start of each lane's next row, after the bytes that all rows in the tree share. */
  readonly #prefixes: Float64Array
  /** The loser of each match. Node n's children are 2n and 2n+1, the leaves follow, and node 0 holds the winner. */
  readonly #nodes: number[]
  #skip = 0
  /** Its last row starts with the shared bytes. */
  #model: CellBatch = CellBatch.EMPTY
  /** Rows may come to share more bytes. To look once in as many refills as there are lanes costs each refill little. */
  #refillsToRebuild = 0

  constructor(batches: CellBatch[]) {
    this.#batches = batches
    this.#positions = batches.map(() => 0)
    this.#nodes = batches.map(() => 0)
    this.#prefixes = new Float64Array(batches.length)
    if (batches.length > 0) this.#build()
  }

  get ended(): boolean {
    return (this.#prefixes[this.#nodes[0] ?? 0] ?? ENDED) === ENDED
  }

  /** The lane whose batch is used up, or -1. Refill it before the next `take`. */
  get emptyLane(): number {
    const lane = this.#nodes[0]!
    return !this.ended && this.#positions[lane] === this.#batches[lane]!.count ? lane : -1
  }

  /** Without a batch, the lane ends. */
  refill(lane: number, batch: CellBatch | undefined): void {
    this.#batches[lane] = batch ?? CellBatch.EMPTY
    this.#positions[lane] = 0
    if (batch && (--this.#refillsToRebuild === 0 || this.#sharedBy(lane, this.#skip) < this.#skip)) this.#build()
    else {
      if (batch) this.#readPrefix(lane)
      else this.#prefixes[lane] = ENDED
      this.#replay(lane)
    }
  }

  /** The next cells in order: at least one, and no further than the end of any lane's batch. */
  take(): CellBatch {
    const lane = this.#nodes[0]!
    const batch = this.#batches[lane]!
    const start = this.#positions[lane]!
    const end = this.#runEnd(lane)
    if (end < batch.count && end - start < RUN_CELLS_MIN) return this.#interleave()
    this.#advance(lane, end)
    return batch.slice(start, end)
  }

  #build(): void {
    const live: number[] = []
    for (let lane = 0; lane < this.#batches.length; lane++) if (this.#prefixes[lane] !== ENDED) live.push(lane)
    this.#model = this.#batches[live[0]!]!
    this.#skip = this.#model.fieldLength(this.#model.count - 1, Slot.Row)
    for (const lane of live) this.#skip = this.#sharedBy(lane, this.#skip)
    for (const lane of live) this.#readPrefix(lane)
    this.#nodes[0] = this.#play(1)
    this.#refillsToRebuild = this.#batches.length
  }

  /** How many bytes, up to `limit`, all the rows that are left in a lane share with the model. */
  #sharedBy(lane: number, limit: number): number {
    const model = this.#model
    const batch = this.#batches[lane]!
    const byFirst = sharedBytes(model, model.count - 1, batch, this.#positions[lane]!, Slot.Row, 0, limit)
    return sharedBytes(model, model.count - 1, batch, batch.count - 1, Slot.Row, 0, byFirst)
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
    return ours === theirs && ours !== ENDED ? this.#precedes(lane, this.#positions[lane]!, rival) : ours < theirs
  }

  #precedes(lane: number, cell: number, rival: number): boolean {
    return (compareKeys(this.#batches[lane]!, cell, this.#batches[rival]!, this.#positions[rival]!) || lane - rival) < 0
  }

  /** Moves the winning lane on, and replays its matches unless its batch is used up. */
  #advance(lane: number, position: number): void {
    this.#positions[lane] = position
    if (position === this.#batches[lane]!.count) return
    this.#readPrefix(lane)
    this.#replay(lane)
  }

  #replay(lane: number): void {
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
    if (second < 0 || this.#prefixes[second] === ENDED || this.#precedes(lane, count - 1, second)) return count
    return gallop(this.#positions[lane]! + 1, count - 1, (cell) => !this.#precedes(lane, cell, second))
  }

  /** Picks cells until a batch is full, a lane is empty or a long run shows, and then copies them. */
  #interleave(): CellBatch {
    const batches = this.#batches
    const lanes: number[] = []
    const cells: number[] = []
    let bytes = 0
    let streak = 0
    let distinctColumns = true
    let lane = this.#nodes[0]!
    while (lanes.length < BATCH_CELLS_MAX && bytes < BATCH_BYTES_MAX && streak < RUN_CELLS_MIN) {
      const batch = batches[lane]!
      const cell = this.#positions[lane]!
      const prefix = this.#prefixes[lane]!
      lanes.push(lane)
      cells.push(cell)
      bytes += batch.cellBytes(cell)
      this.#advance(lane, cell + 1)
      if (cell + 1 === batch.count) break
      const next = this.#nodes[0]!
      if (distinctColumns && this.#prefixes[next] === prefix) {
        distinctColumns = !sameColumn(batch, cell, batches[next]!, this.#positions[next]!)
      }
      streak = next === lane ? streak + 1 : 0
      lane = next
    }
    const builder = new BatchBuilder(bytes, lanes.length)
    for (let at = 0; at < lanes.length; at++) builder.addCell(batches[lanes[at]!]!, cells[at]!)
    const merged = builder.build()
    return new CellBatch(merged.bytes, merged.index, merged.count, merged.view, distinctColumns)
  }
}
