import { invalidArgument, newerFormat } from '../base/errors.js'
import type { PluginOutline } from '../platform/ports.js'
import { PLUGIN_VERSION } from './api.js'

/** What can be known of a module's default export in another thread. */
export function outlineOf(exported: unknown): PluginOutline {
  const { kind, version, spec } = Object(exported)
  return {
    kind: typeof kind === 'string' && spec ? kind : undefined,
    version: typeof version === 'number' ? version : undefined,
    options: Object.fromEntries(Object.entries(spec?.options ?? {}).map(([name, help]) => [name, String(help)])),
  }
}

export function requirePlugin(className: string, { kind, version = 0 }: PluginOutline): void {
  if (version > PLUGIN_VERSION) throw newerFormat(`The plug-in ${className}`, version, PLUGIN_VERSION)
  if (kind === undefined || version !== PLUGIN_VERSION)
    throw invalidArgument(`The default export of ${className} must come from a define function of moraine/plugin`)
}
