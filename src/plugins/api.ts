// What plug-in authors write. A plug-in is plain data and functions, so it holds nothing of the release that built it.

import { checked, immediate } from '../base/call-checks.js'
import type { BytesLike } from '../data/bytes.js'
import type { Cell } from '../data/cell.js'
import type { Key } from '../data/key.js'
import type { Range } from '../data/range.js'
import type { SecuritySpecs } from './security-api.js'
import { SPEC_CHECKS } from './spec-checks.js'

export const PLUGIN_VERSION = 1

export type Options = Readonly<Record<string, string>>

/** Where an iterator, filter or combiner runs. */
export interface IteratorContext {
  readonly scope: 'scan' | 'minc' | 'majc'
  /** A major compaction of all the tablet's files. */
  readonly fullCompaction: boolean
  /** Wall-clock milliseconds when the scan or compaction began. */
  readonly now: number
}

interface Configurable<Work> {
  /** The options that it takes, each with a line of help. Any other is refused when it is attached. */
  readonly options?: Options
  /** Also runs when it is attached: throw here on a bad option. */
  create(options: Options, context: IteratorContext): Work
}

/** True keeps the cell. The verdict must depend on the cell alone. Delete markers pass unasked. */
export type FilterSpec = Configurable<(cell: Cell) => boolean>

/** Folds the values of a column into one. Later compactions feed results back in, so it must be associative. */
export type CombinerSpec = Configurable<(newer: Buffer, older: Buffer) => BytesLike>

export interface Entry {
  readonly key: Key
  readonly value: BytesLike
}

/** The cells beneath an iterator, of this tablet only. Several reads may be open at once. */
export interface Source {
  read(range: Range): AsyncIterable<Cell>
}

/**
 * Gives the entries of `range` in key order. A scan can resume anywhere, so the entries for a part of a range must be
 * that part of the entries for the whole. In a compaction it must pass delete markers on.
 */
export type IteratorSpec = Configurable<(source: Source, range: Range) => AsyncIterable<Entry>>

/** True keeps the row. It is shown the whole row, even if the range covers only a part. */
export type RowFilterSpec = Configurable<(cells: AsyncIterable<Cell>) => Promise<boolean>>

/** Gives the value of the one cell that stands for a row, or null to leave the row out. */
export type RowEncoderSpec = Configurable<(cells: readonly Cell[]) => BytesLike | null>

/** Gives any number of entries in the place of a cell. They are sorted again in memory. */
export interface TransformerSpec extends Configurable<(cell: Cell) => Iterable<Entry>> {
  /** The last field that a new key shares with the cell it came from. Default `row`. */
  readonly keeps?: 'row' | 'family' | 'qualifier' | 'visibility'
}

export interface Violation {
  /** A whole number from 0 up. Negative codes are the server's. */
  readonly code: number
  readonly description: string
}

export interface ConstraintSpec {
  /** Gets the cells of one mutation, deletes among them. Any violation rejects it. */
  check(cells: readonly Cell[], writer: { readonly authorizations: readonly Buffer[] }): readonly Violation[]
}

export interface FormatterSpec {
  /** The line that the shell prints for a cell. */
  format(cell: Cell, style: { readonly timestamps: boolean }): string
  /** Lets it serve as an interpreter: turns a row or column as typed into the stored bytes. */
  interpret?(word: Buffer): BytesLike
}

export interface BalancedTablet {
  readonly table: string
  /** It holds the rows after `after`, up to and including `through`. A missing end is open. */
  readonly after: Buffer | undefined
  readonly through: Buffer | undefined
  /** Undefined while it needs one. */
  readonly server: string | undefined
}

export interface BalancerSpec {
  /**
   * The server that each tablet should be on. One that is left out stays, or is placed by the built-in balancer.
   * It is asked again after its moves are made, and must then be content.
   */
  balance(tablets: readonly BalancedTablet[], servers: readonly string[]): Iterable<readonly [BalancedTablet, string]>
}

export interface TabletFile {
  readonly bytes: number
  readonly cells: number
}

export interface CompactionStrategySpec {
  /** Of a tablet's files, oldest first: none, or two or more that are adjacent in the list. */
  choose(files: readonly TabletFile[], options: Options): readonly TabletFile[]
}

interface Specs extends SecuritySpecs {
  readonly iterator: IteratorSpec
  readonly filter: FilterSpec
  readonly combiner: CombinerSpec
  readonly 'row filter': RowFilterSpec
  readonly 'row encoder': RowEncoderSpec
  readonly transformer: TransformerSpec
  readonly constraint: ConstraintSpec
  readonly formatter: FormatterSpec
  readonly balancer: BalancerSpec
  readonly 'compaction strategy': CompactionStrategySpec
}

export type PluginKind = keyof Specs

/** The default export of a plug-in's file. */
export type Plugin<Kind extends PluginKind = PluginKind> = {
  [Each in Kind]: { readonly kind: Each; readonly version: number; readonly spec: Specs[Each] }
}[Kind]

export const ITERATOR_KINDS = ['iterator', 'filter', 'combiner', 'row filter', 'row encoder', 'transformer'] as const
export type IteratorPlugin = Plugin<(typeof ITERATOR_KINDS)[number]>

export function isIteratorKind(kind: string | undefined): kind is IteratorPlugin['kind'] {
  return ITERATOR_KINDS.some((each) => each === kind)
}

type Define<Kind extends PluginKind> = (spec: Specs[Kind]) => Plugin<Kind>

function definer<Kind extends PluginKind>(kind: Kind): Define<Kind> {
  const call = `define ${kind}`.replace(/ (.)/g, (_, initial: string) => initial.toUpperCase())
  const define = (spec: unknown): object => ({ kind, version: PLUGIN_VERSION, spec })
  return checked(call, immediate({ spec: SPEC_CHECKS[kind] }), define) as Define<Kind>
}

export const defineIterator: Define<'iterator'> = definer('iterator')
export const defineFilter: Define<'filter'> = definer('filter')
export const defineCombiner: Define<'combiner'> = definer('combiner')
export const defineRowFilter: Define<'row filter'> = definer('row filter')
export const defineRowEncoder: Define<'row encoder'> = definer('row encoder')
export const defineTransformer: Define<'transformer'> = definer('transformer')
export const defineConstraint: Define<'constraint'> = definer('constraint')
export const defineFormatter: Define<'formatter'> = definer('formatter')
export const defineBalancer: Define<'balancer'> = definer('balancer')
export const defineCompactionStrategy: Define<'compaction strategy'> = definer('compaction strategy')
export const defineAuthenticator: Define<'authenticator'> = definer('authenticator')
export const defineAuthorizor: Define<'authorizor'> = definer('authorizor')
export const definePermissionHandler: Define<'permission handler'> = definer('permission handler')
