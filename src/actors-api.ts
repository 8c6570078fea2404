// `moraine/actors`: the machines that the promise API runs on, for use in an application's own XState system.
import type { ActorLogic, AnyActorRef, EventObject, Snapshot } from 'xstate'
import {
  type ChangesContext,
  type ChangesEvent,
  type ChangesJob,
  type ChangesOutput,
  type ChangesPage,
  changesMachine as changes,
} from './client/changes/changes-machine.js'
import type { Database } from './client/database.js'
import {
  CHANGES_CHECKS,
  checkedMachine,
  OPERATION_CHECKS,
  SCANNER_CHECKS,
  WRITER_CHECKS,
} from './client/machine-checks.js'
import {
  type OperationContext,
  type OperationJob,
  type OperationOutput,
  type OperationStep,
  operationMachine as operation,
} from './client/operation-machine.js'
import {
  type ScannerContext,
  type ScannerEvent,
  type ScannerJob,
  type ScannerOutput,
  type ScannerPage,
  scannerMachine as scanner,
} from './client/scanner-machine.js'
import {
  type WriterContext,
  type WriterEvent,
  type WriterJob,
  type WriterNotice,
  type WriterOutput,
  writerMachine as writer,
} from './client/writer-machine.js'

export type { ChangesContext, ChangesEvent, ChangesOutput, ChangesPage } from './client/changes/changes-machine.js'
export type {
  Operation,
  OperationContext,
  OperationOutput,
  OperationStatus,
  OperationStep,
} from './client/operation-machine.js'
export { operations } from './client/operations.js'
export type { ScannerContext, ScannerEvent, ScannerOutput, ScannerPage } from './client/scanner-machine.js'
export type { WriterContext, WriterEvent, WriterNotice, WriterOutput } from './client/writer-machine.js'

/** A machine from the outside. Its states, actions and children are its own affair, and may change. */
export type ClientMachine<Input, Takes extends EventObject, Emits extends EventObject, Context, Output> = ActorLogic<
  Snapshot<Output> & { readonly context: Context },
  Takes,
  Input,
  AnyActorRef['system'],
  Emits
>

export type WriterInput = WriterJob & { readonly db: Database }
export type ScannerInput = ScannerJob & { readonly db: Database }
export type ChangesInput = ChangesJob & { readonly db: Database }
export type OperationInput = OperationJob & { readonly db: Database }

/** What the compiler can check of a machine against its outside. XState's own type is invariant in the snapshot. */
interface Inside<Input, Takes, Context, Output> {
  readonly getInitialSnapshot: (scope: never, input: Input) => Snapshot<Output> & { readonly context: Context }
  readonly transition: (snapshot: never, event: Takes, scope: never) => unknown
}

function outsideOf<Input, Takes extends EventObject, Emits extends EventObject, Context, Output>(
  machine: NoInfer<Inside<Input, Takes, Context, Output>>,
): ClientMachine<Input, Takes, Emits, Context, Output> {
  return machine as unknown as ClientMachine<Input, Takes, Emits, Context, Output>
}

/** Writes mutations to one table, in order and each once. */
export const writerMachine: ClientMachine<WriterInput, WriterEvent, WriterNotice, WriterContext, WriterOutput> =
  outsideOf(checkedMachine('writerMachine', writer, WRITER_CHECKS))

/** Fetches pages a little ahead of its reader. */
export const scannerMachine: ClientMachine<ScannerInput, ScannerEvent, ScannerPage, ScannerContext, ScannerOutput> =
  outsideOf(checkedMachine('scannerMachine', scanner, SCANNER_CHECKS))

/** Reads a table's change feed a page at a time. */
export const changesMachine: ClientMachine<ChangesInput, ChangesEvent, ChangesPage, ChangesContext, ChangesOutput> =
  outsideOf(checkedMachine('changesMachine', changes, CHANGES_CHECKS))

/** Submits one table operation and follows it to its end. */
export const operationMachine: ClientMachine<
  OperationInput,
  EventObject,
  OperationStep,
  OperationContext,
  OperationOutput
> = outsideOf(checkedMachine('operationMachine', operation, OPERATION_CHECKS))
