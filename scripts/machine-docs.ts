// Draws the real state machines as Mermaid diagrams. A test compares docs/machines.md with them.
import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate'
import { electedMachine } from '../src/actors/elected-machine.js'
import { assignerMachine } from '../src/actors/master/assigner-machine.js'
import { supervising } from '../src/actors/supervisor.js'
import { tabletMachine } from '../src/actors/tablet/machine.js'
import { tabletServerMachine } from '../src/actors/tablet-server/machine.js'
import { tracerMachine } from '../src/actors/tracer/machine.js'
import { changesMachine } from '../src/client/changes/changes-machine.js'
import { operationMachine } from '../src/client/operation-machine.js'
import { scannerMachine } from '../src/client/scanner-machine.js'
import { writerMachine } from '../src/client/writer-machine.js'
import { transactionMachine } from '../src/fate/machine.js'

const MACHINES: Record<string, AnyStateMachine> = {
  Supervisor: supervising(tabletMachine),
  'Tablet server': tabletServerMachine,
  Tablet: tabletMachine,
  'Master and collector': electedMachine,
  "The master's assigner": assignerMachine,
  'FATE transaction': transactionMachine,
  Tracer: tracerMachine,
  Writer: writerMachine,
  Scanner: scannerMachine,
  'Change feed': changesMachine,
  'Table operation, as a client follows it': operationMachine,
}

const INTRODUCTION = `# State machines

These diagrams are drawn from the machines that run. An arrow is named after its event, and a guard stands in brackets.
\`done\` and \`error\` tell how the work of a state ended. Events that change no state are left out.
[Architecture](architecture.md) says what each actor is for.

<!-- Written by \`npm run reports\`. -->`

export function machineDiagrams(): string {
  const sections = Object.entries(MACHINES).map(([title, { root }]) => {
    const lines = ['stateDiagram-v2', ...indented([...statesIn(root), ...arrowsOf(root, root)])]
    return `## ${title}\n\n\`\`\`mermaid\n${lines.join('\n')}\n\`\`\``
  })
  return `${[INTRODUCTION, ...sections].join('\n\n')}\n`
}

function statesIn(parent: AnyStateNode): string[] {
  const children: AnyStateNode[] = Object.values(parent.states)
  if (parent.type === 'parallel') return children.flatMap((region, at) => [...(at > 0 ? ['--'] : []), ...state(region)])
  return [`[*] --> ${idOf(parent.initial.target[0]!)}`, ...children.flatMap(state)]
}

function state(node: AnyStateNode): string[] {
  const head = `state "${node.key}" as ${idOf(node)}`
  if (node.type === 'final') return [head, `${idOf(node)} --> [*]`]
  return node.type === 'atomic' ? [head] : [`${head} {`, ...indented(statesIn(node)), '}']
}

/** What the machine as a whole reacts to is drawn from one state that stands for all. */
function arrowsOf(node: AnyStateNode, root: AnyStateNode): string[] {
  const transitions: AnyTransitionDefinition[] = [...[...node.transitions.values()].flat(), ...(node.always ?? [])]
  const arrows = transitions.flatMap((transition) =>
    (transition.target ?? []).map((target) => `${idOf(node)} --> ${idOf(target)}${labelOf(transition)}`),
  )
  const any = node === root && arrows.length > 0 ? [`state "any state" as ${idOf(root)}`] : []
  const below = Object.values<AnyStateNode>(node.states).flatMap((child) => arrowsOf(child, root))
  return [...any, ...new Set(arrows), ...below]
}

function labelOf({ eventType, guard }: AnyTransitionDefinition): string {
  const event = eventType.replace(/^xstate\.(done|error)\..*/, '$1').replace(/^xstate\.after\.(\w+)\..*/, 'after $1')
  const label = `${event} ${typeof guard === 'string' ? `[${guard}]` : ''}`.trim()
  return label && `: ${label}`
}

function idOf({ path }: AnyStateNode): string {
  return path.join('_') || 'anyState'
}

function indented(lines: readonly string[]): string[] {
  return lines.map((line) => `  ${line}`)
}
