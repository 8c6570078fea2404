// What both systems are asked, as JSON. Oracle.java and moraine.ts each carry it out through their own client API.
import type { IteratorSetting } from '../../src/index.js'

/** One character for each byte. */
export type Bytes = string
export type Properties = Readonly<Record<string, string>>

/** The timestamp is decimal text, as JSON has no 64-bit integers. */
export type PlainKey = readonly [row: Bytes, family: Bytes, qualifier: Bytes, visibility: Bytes, timestamp: string]
/** A delete marker has no value. */
export type PlainCell = readonly [...PlainKey, value: Bytes | null]

export interface Update {
  readonly family: Bytes
  readonly qualifier: Bytes
  readonly visibility: Bytes
  readonly timestamp?: string | undefined
  /** An update without one is a delete. A condition without one asks for absence. */
  readonly value?: Bytes | undefined
}

export interface PlainMutation {
  readonly row: Bytes
  readonly updates: readonly Update[]
}

interface Bounds<T> {
  readonly start?: T | undefined
  readonly end?: T | undefined
  readonly startInclusive: boolean
  readonly endInclusive: boolean
}

export type PlainRange =
  | ({ readonly kind: 'rows' } & Bounds<Bytes>)
  | ({ readonly kind: 'keys' } & Bounds<PlainKey>)
  | { readonly kind: 'exact' | 'prefix'; readonly fields: readonly Bytes[] }

export interface Span {
  readonly after?: Bytes | undefined
  readonly through?: Bytes | undefined
}

export interface Scan {
  readonly op: 'scan'
  readonly table: string
  /** More than one make a batch scan, whose cells are then sorted. */
  readonly ranges: readonly PlainRange[]
  readonly columns: ReadonlyArray<readonly [family: Bytes, qualifier?: Bytes]>
  readonly authorizations: readonly Bytes[]
  readonly iterators: readonly IteratorSetting[]
}

export interface FileGroup {
  /** The default group has none, and comes last. */
  readonly name?: string | undefined
  readonly families: readonly Bytes[]
  readonly cells: readonly PlainCell[]
}

export interface Seek {
  readonly range: PlainRange
  readonly families: readonly Bytes[]
  readonly include: boolean
}

type TableOperation = { readonly table: string } & (
  | { readonly op: 'create'; readonly logical: boolean; readonly splits: readonly Bytes[] }
  | { readonly op: 'configure'; readonly properties: Properties }
  | {
      readonly op: 'attach'
      readonly iterator: IteratorSetting
      readonly scopes: readonly ('scan' | 'minc' | 'majc')[]
    }
  | { readonly op: 'setGroups'; readonly groups: Readonly<Record<string, readonly Bytes[]>> }
  | { readonly op: 'write'; readonly mutations: readonly PlainMutation[] }
  | ({
      readonly op: 'writeIf'
      readonly conditions: ReadonlyArray<Update & { readonly iterators: readonly IteratorSetting[] }>
      readonly authorizations: readonly Bytes[]
    } & PlainMutation)
  | { readonly op: 'maxRow'; readonly authorizations: readonly Bytes[]; readonly span: Span }
  | { readonly op: 'flush' | 'merge' | 'deleteRows'; readonly span: Span }
  | { readonly op: 'compact'; readonly span: Span; readonly iterators: readonly IteratorSetting[] }
  | { readonly op: 'addSplits'; readonly splits: readonly Bytes[] }
  | { readonly op: 'clone'; readonly newName: string }
  | { readonly op: 'splits' | 'groups' | 'drop' }
  /** An export takes the table offline, and leaves its files in the directory, ready to import. */
  | { readonly op: 'export' | 'import'; readonly directory: string }
  | { readonly op: 'bulkImport'; readonly directory: string; readonly setTime: boolean }
)

export type Operation =
  | TableOperation
  | Scan
  | { readonly op: 'authorize'; readonly authorizations: readonly Bytes[] }
  | { readonly op: 'evaluate'; readonly labels: readonly Bytes[]; readonly authorizations: readonly Bytes[] }
  | {
      readonly op: 'writeFile'
      readonly path: string
      readonly properties: Properties
      readonly groups: readonly FileGroup[]
    }
  | { readonly op: 'readFile'; readonly path: string; readonly seeks: readonly Seek[] }

/** Gives null for an operation without a result, and rejects if the operation fails. */
export type System = (operation: Operation) => Promise<unknown>

export const WHOLE_TABLE: PlainRange = { kind: 'rows', startInclusive: true, endInclusive: true }
