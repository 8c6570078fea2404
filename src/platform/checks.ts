// The argument checks and errors that every adapter shares, so that all worlds refuse the same calls in the same words.
import { invalidArgument, MoraineError } from '../base/errors.js'
import { COMMIT_BYTES_MAX, COMMIT_OPERATIONS_MAX, type Commit, MESSAGE_BYTES_MAX } from './ports.js'

const SUBJECT = /^[\w-]+(\.[\w-]+)*$/
const KEY = /^[ -~]+$/
const LOG_NAME = /^[\w-]+$/
/** Backslashes part paths on Windows. */
const UNSAFE_IN_PATH = /[\\\p{Cc}]/u

export function checkSubject(subject: string): void {
  if (SUBJECT.test(subject)) return
  throw invalidArgument(`The subject ${JSON.stringify(subject)} is not dot-separated letters, digits, _ and -`)
}

export function checkMessage(subject: string, payload: Buffer): void {
  if (payload.length > MESSAGE_BYTES_MAX) throw tooLarge(`A message on ${subject}`, payload.length, MESSAGE_BYTES_MAX)
}

export function checkKey(key: string): void {
  if (!KEY.test(key)) throw invalidArgument(`The coordinator key ${JSON.stringify(key)} is not printable ASCII`)
}

/** Conditions and writes count alike as operations, and every key and value counts towards the bytes. */
export function checkCommit({ conditions = [], puts = [], deletes = [] }: Commit): void {
  const written = [...puts.map((put) => put.key), ...deletes]
  const keys = [...conditions.map((condition) => condition.key), ...written]
  if (keys.length > COMMIT_OPERATIONS_MAX) {
    throw tooLarge('A commit', keys.length, COMMIT_OPERATIONS_MAX, 'operations')
  }
  let sizeBytes = 0
  for (const key of keys) {
    checkKey(key)
    sizeBytes += key.length
  }
  for (const put of puts) sizeBytes += put.value.length
  if (sizeBytes > COMMIT_BYTES_MAX) throw tooLarge('A commit', sizeBytes, COMMIT_BYTES_MAX)
  const repeated = written.find((key, index) => written.indexOf(key) !== index)
  if (repeated !== undefined) throw invalidArgument(`A commit writes the key ${repeated} twice`)
}

export function checkLogName(log: string): void {
  if (!LOG_NAME.test(log)) throw invalidArgument(`The log name ${JSON.stringify(log)} is not letters, digits, _ and -`)
}

export function checkRecord(log: string, bytes: Buffer, recordBytesMax: number): void {
  if (bytes.length > recordBytesMax) throw tooLarge(`A record for the log ${log}`, bytes.length, recordBytesMax)
}

export function checkPath(path: string): void {
  if (!UNSAFE_IN_PATH.test(path) && path.split('/').every((part) => part !== '' && part !== '.' && part !== '..'))
    return
  throw invalidArgument(
    `The path ${JSON.stringify(path)} must be relative, without an empty, . or .. part, a backslash or a control character`,
  )
}

/** What the path of every file below `directory` starts with. */
export function directoryPrefix(directory: string): string {
  if (directory === '') return ''
  checkPath(directory)
  return `${directory}/`
}

export function checkReadRange(path: string, offset: number, length: number): void {
  checkPath(path)
  if (Number.isSafeInteger(offset) && Number.isSafeInteger(length) && offset >= 0 && length >= 0) return
  throw invalidArgument(`Cannot read ${length} bytes at offset ${offset} of the file ${path}`)
}

export function logNotFound(log: string): MoraineError {
  return new MoraineError('NOT_FOUND', `The log ${log} does not exist`)
}

export function fileNotFound(path: string): MoraineError {
  return new MoraineError('NOT_FOUND', `The file ${path} does not exist`)
}

export function fileTooShort(path: string, endOffset: number): MoraineError {
  return new MoraineError('CORRUPT', `The file ${path} is shorter than the ${endOffset} bytes expected`)
}

export function uploadEnded(path: string): MoraineError {
  return new MoraineError('CLOSED', `The upload of ${path} has been finished, aborted or discarded`)
}

export function leaseEnded(id: string): MoraineError {
  return new MoraineError('FENCED', `The lease ${id} has ended`)
}

function tooLarge(what: string, size: number, limit: number, unit = 'bytes'): MoraineError {
  return new MoraineError('TOO_LARGE', `${what} has ${size} ${unit}, but the limit is ${limit}`)
}
