import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { avalanche } from '../storage/rfile/hash.js'

const PAGE_WORDS = 1024
const PAGE_BYTES: number = PAGE_WORDS * 4
/** A page starts with the number of the bucket's previous page (0 for none), and how many words follow. */
const HEAD_WORDS = 2
const FILTER_PROBES = 4

/**
 * Tells a key that came before, in fixed memory. A Bloom filter clears most new keys; the others are looked up among
 * 64-bit fingerprints, whose full pages go to a temporary file. A repeat is never missed.
 */
export class SeenKeys {
  readonly #buckets: number
  readonly #filter: Int32Array
  readonly #pages: Int32Array
  readonly #scratch = new Int32Array(PAGE_WORDS)
  #file: { readonly folder: string; readonly descriptor: number } | undefined
  #pagesSpilled = 0

  /** Both sizes are powers of two. */
  constructor(buckets = 2048, filterWords: number = 2 ** 23) {
    this.#buckets = buckets
    this.#filter = new Int32Array(filterWords)
    this.#pages = new Int32Array(buckets * PAGE_WORDS)
  }

  /** False if the key was added before. */
  add(key: string): boolean {
    let high = key.length
    let low = 0x2545f491
    for (let at = 0; at < key.length; at++) {
      const mixed = avalanche(low ^ key.charCodeAt(at)) | 0
      low = avalanche(high + mixed) | 0
      high = mixed
    }
    const start = (low & (this.#buckets - 1)) * PAGE_WORDS
    const page = this.#pages.subarray(start, start + PAGE_WORDS)
    if (this.#mark(high, low) && this.#holds(page, high, low)) return false
    if (HEAD_WORDS + page[1]! === PAGE_WORDS) this.#spill(page)
    page[HEAD_WORDS + page[1]!] = high
    page[HEAD_WORDS + page[1]! + 1] = low
    page[1]! += 2
    return true
  }

  close(): void {
    if (!this.#file) return
    closeSync(this.#file.descriptor)
    rmSync(this.#file.folder, { recursive: true, force: true })
    this.#file = undefined
  }

  /** Whether all the key's bits were set already. */
  #mark(high: number, low: number): boolean {
    let known = true
    for (let probe = 0; probe < FILTER_PROBES; probe++) {
      const bit = (high + probe * low) | 0
      const word = (bit >>> 5) & (this.#filter.length - 1)
      if ((this.#filter[word]! & (1 << bit)) === 0) known = false
      this.#filter[word]! |= 1 << bit
    }
    return known
  }

  #holds(newest: Int32Array, high: number, low: number): boolean {
    for (let page = newest; ; page = this.#scratch) {
      const end = HEAD_WORDS + page[1]!
      for (let at = HEAD_WORDS; at < end; at += 2) if (page[at] === high && page[at + 1] === low) return true
      if (page[0] === 0) return false
      readSync(this.#file!.descriptor, this.#scratch, 0, PAGE_BYTES, (page[0]! - 1) * PAGE_BYTES)
    }
  }

  #spill(page: Int32Array): void {
    if (!this.#file) {
      const folder = mkdtempSync(join(tmpdir(), 'moraine-load-'))
      this.#file = { folder, descriptor: openSync(join(folder, 'keys'), 'a+') }
    }
    writeFileSync(this.#file.descriptor, page)
    page[0] = ++this.#pagesSpilled
    page[1] = 0
  }
}
