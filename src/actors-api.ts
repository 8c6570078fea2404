// `moraine/actors`: the machines that the promise API runs on, for use in an application's own XState system.
export {
  type Operation,
  type OperationInput,
  type OperationOutput,
  type OperationStep,
  operationMachine,
} from './client/operation-machine.js'
export { operations } from './client/operations.js'
export { type ScannerInput, type ScannerOutput, type ScannerPage, scannerMachine } from './client/scanner-machine.js'
export {
  type WriterEvent,
  type WriterInput,
  type WriterNotice,
  type WriterOutput,
  writerMachine,
} from './client/writer-machine.js'
