// The small pieces that the views share.
import type { ComponentChildren, VNode } from 'preact'
import { usePolled } from './polling.js'

export type Tone = 'good' | 'warning' | 'error' | 'plain'

const TONES: Readonly<Record<Exclude<Tone, 'plain'>, readonly string[]>> = {
  good: ['online', 'hosted', 'serving', 'leading', 'running', 'done', 'up'],
  warning: ['recovering', 'loading', 'stopping', 'waiting', 'undoing', 'unknown', 'warn', 'flushing', 'ended early'],
  error: ['dead', 'silent', 'unassigned', 'error', 'down'],
}

export function Badge({ children: word, tone }: { children: string; tone?: Tone | undefined }): VNode {
  const usual = Object.entries(TONES).find(([, words]) => words.includes(word))?.[0]
  return <span class={`badge ${tone ?? usual ?? 'plain'}`}>{word}</span>
}

export function Notice({ children }: { children: ComponentChildren }): VNode {
  return (
    <p class="notice" role="status">
      {children}
    </p>
  )
}

export function Meter({ share, label }: { share: number; label: string }): VNode {
  return (
    <span class="meter">
      <meter value={share} aria-label={label} />
      {label}
    </span>
  )
}

export function Figures({ of }: { of: ReadonlyArray<readonly [label: string, value: ComponentChildren]> }): VNode {
  return (
    <dl class="figures">
      {of.map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  )
}

/** Shows what the API gives at `path`, and keeps it current. */
export function Live<T>({ path, children: show }: { path: string; children: (data: T) => ComponentChildren }): VNode {
  const { data, error, httpStatus } = usePolled<T>(path)
  return (
    <>
      {error && httpStatus && (
        <Notice>
          {error}
          {data !== undefined && ' What follows is the last that was known.'}
        </Notice>
      )}
      {data === undefined ? !error && <p class="quiet">Loading…</p> : show(data)}
    </>
  )
}

export function linkTo(...parts: readonly string[]): string {
  return `#/${parts.map(encodeURIComponent).join('/')}`
}
