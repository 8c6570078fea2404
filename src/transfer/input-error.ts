import { type ErrorCode, MoraineError } from '../base/errors.js'

/** A fault in the file being loaded. The loader adds the file's name. */
export class InputError extends MoraineError {
  readonly line: number | undefined

  constructor(line: number | undefined, message: string, code: ErrorCode = 'INVALID_ARGUMENT') {
    super(code, message)
    this.line = line
  }
}
