export interface Fields {
  /** Records with the same columns share this array. */
  readonly names: readonly string[]
  /** Null is JSON's. */
  readonly values: readonly (string | null)[]
}

/** One record of a file, with the line that it starts on. */
export type SourceRecord = { readonly line: number } & (Fields | { readonly json: string })

/** Keeps an open quote or bracket from pulling the rest of a file into memory. */
export const RECORD_CHARS_MAX: number = 2 ** 28
