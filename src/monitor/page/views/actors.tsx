import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { ActorNode } from '../../api.js'
import { Badge, Live } from '../parts.js'

/** A table's tablets lie deeper, and are shown when asked for. */
const OPEN_DEPTH_MAX = 2

function Branch({ node: { name, state, problem, children }, depth }: { node: ActorNode; depth: number }): VNode {
  const [open, setOpen] = useState(depth <= OPEN_DEPTH_MAX)
  const line = (
    <>
      {name} {state && <Badge tone={problem ? 'error' : 'plain'}>{state}</Badge>} <span class="quiet">{problem}</span>
    </>
  )
  if (children.length === 0) return <li class="leaf">{line}</li>
  return (
    <li>
      <details open={open} onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
        <summary>{line}</summary>
        <ul>{open && children.map((child) => <Branch key={child.name} node={child} depth={depth + 1} />)}</ul>
      </details>
    </li>
  )
}

export function ActorsView(): VNode {
  return (
    <>
      <h1>Supervision tree</h1>
      <p class="quiet">Each process, the actors that it supervises, and the state of each actor’s machine.</p>
      <Live<ActorNode[]> path="actors">
        {(processes) => (
          <ul class="tree" aria-label="Actors">
            {processes.map((node) => (
              <Branch key={node.name} node={node} depth={0} />
            ))}
          </ul>
        )}
      </Live>
    </>
  )
}
