// Which of the interface's exceptions a failure becomes.
import { type ErrorCode, MoraineError, messageOf } from '../base/errors.js'

const GENERAL = 'AccumuloException'
const SECURITY = 'AccumuloSecurityException'

const BY_CODE: Partial<Record<ErrorCode, string>> = {
  TABLE_NOT_FOUND: 'TableNotFoundException',
  TABLE_EXISTS: 'TableExistsException',
  NAMESPACE_NOT_FOUND: 'NamespaceNotFoundException',
  NAMESPACE_EXISTS: 'NamespaceExistsException',
  NAMESPACE_NOT_EMPTY: 'NamespaceNotEmptyException',
  MUTATIONS_REJECTED: 'MutationsRejectedException',
  USER_DOESNT_EXIST: SECURITY,
  USER_EXISTS: SECURITY,
  BAD_CREDENTIALS: SECURITY,
  BAD_TOKEN: SECURITY,
  BAD_AUTHORIZATIONS: SECURITY,
  PERMISSION_DENIED: SECURITY,
  GRANT_INVALID: SECURITY,
}

type NamedException =
  'UnknownScanner' | 'UnknownWriter' | 'NoMoreEntriesException' | 'MutationsRejectedException' | typeof SECURITY

/** A failure that must travel as one particular exception, whatever caused it. */
export class ProxyException extends Error {
  readonly exception: NamedException

  constructor(exception: NamedException, reason: unknown) {
    super(messageOf(reason))
    this.exception = exception
  }
}

/** The exceptions that fit, the best first. A method may declare neither. */
export function exceptionsFor(error: unknown): readonly [string, string] {
  if (error instanceof ProxyException) return [error.exception, GENERAL]
  return [(error instanceof MoraineError && BY_CODE[error.code]) || GENERAL, GENERAL]
}

/** Clients look for the name of Accumulo's Java class in it. */
export function messageFor(error: unknown): string {
  const [exception] = exceptionsFor(error)
  const isClientClass = exception.endsWith('Exception') && exception !== 'NoMoreEntriesException'
  return isClientClass ? `org.apache.accumulo.core.client.${exception}: ${messageOf(error)}` : messageOf(error)
}
