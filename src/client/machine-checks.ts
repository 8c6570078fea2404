// Puts the machines of `moraine/actors` behind the same checks as the calls that run on them.
import { type AnyEventObject, type AnyStateMachine, createMachine } from 'xstate'
import { argumentsCheck } from '../base/call-checks.js'
import { invalidArgument } from '../base/errors.js'
import { didYouMean } from '../base/suggest.js'
import * as is from '../base/value-checks.js'
import { CHANGES, CHANGES_RULES } from './changes/change-options.js'
import { CONNECTION } from './connection.js'
import type { Operation, OperationJob } from './operation-machine.js'
import { BATCH_SCAN, SCAN_RULES } from './scan-options.js'
import { WRITER, WRITER_RULES } from './writer-options.js'

const COMMON = {
  db: is.such('a Database', (value) => CONNECTION in Object(value)),
  listener: is.such('an actor', (value) => typeof Object(value).send === 'function'),
}

function input({ signal: _, ...fields }: Record<string, is.Check>, needs: string, rules?: is.ShapeRules): is.Check {
  const hints = { ...rules?.hints, signal: 'To cancel a machine, stop it.' }
  return is.shape({ ...COMMON, ...fields }, { hints, required: ['db', needs] })
}

function event(fields: Record<string, is.Check> = {}, required: readonly string[] = []): is.Check {
  return is.shape({ type: is.text, ...fields }, { required })
}

interface MachineChecks {
  readonly input: is.Check
  readonly events: Readonly<Record<string, is.Check>>
}

export const WRITER_CHECKS: MachineChecks = {
  input: input({ table: is.text, ...WRITER }, 'table', WRITER_RULES),
  events: {
    // The machine itself refuses an element that is no mutation, and takes the others.
    write: event({ mutations: is.listOf(is.anything) }, ['mutations']),
    flush: event(),
    close: event(),
    abort: event({ reason: is.instanceOf('an Error', Error) }),
  },
}

export const SCANNER_CHECKS: MachineChecks = {
  input: input({ table: is.text, ...BATCH_SCAN }, 'table', SCAN_RULES),
  events: { pageTaken: event() },
}

export const CHANGES_CHECKS: MachineChecks = {
  input: input({ table: is.text, ...CHANGES }, 'table', CHANGES_RULES),
  events: { changesTaken: event() },
}

export const OPERATION_CHECKS: MachineChecks = {
  input: input(
    {
      operation: is.shape<Operation>({ name: is.text, arguments: is.anything }, { required: ['name', 'arguments'] }),
      wait: is.flag,
    } satisfies is.Fields<Omit<OperationJob, 'listener'>>,
    'operation',
  ),
  events: {},
}

/** A copy of the machine that fails with INVALID_ARGUMENT on bad input, or on an event that would be lost. */
export function checkedMachine<Machine extends AnyStateMachine>(
  name: string,
  machine: Machine,
  checks: MachineChecks,
): Machine {
  const checkInput = argumentsCheck(name, { input: checks.input })
  const eventChecks = new Map(
    Object.entries(checks.events).map(([type, check]) => [type, argumentsCheck(name, { [type]: check })]),
  )
  const checkEvent = (sent: AnyEventObject): void => {
    const check = eventChecks.get(sent.type)
    check?.([sent])
    if (check) return
    // A parent may forward all its events, so only one that seems meant for this machine is refused.
    const advice = didYouMean(String(sent.type), eventChecks.keys())
    if (advice || (eventChecks.has('write') && ('mutations' in sent || 'mutation' in sent) && sent.type !== 'refused'))
      throw invalidArgument(
        `${name} has no event "${sent.type}".${advice} It takes ${[...eventChecks.keys()].join(', ')}`,
      )
  }
  const context = (start: { readonly input: unknown }): object => {
    checkInput([start.input])
    return machine.config.context(start)
  }
  const copy: AnyStateMachine = createMachine({ ...machine.config, context } as never, machine.implementations as never)
  const { transition } = copy
  copy.transition = (snapshot, sent, scope) => {
    checkEvent(sent)
    return transition(snapshot, sent, scope)
  }
  return copy as Machine
}
