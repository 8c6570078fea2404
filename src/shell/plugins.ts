// The shell's own plug-ins. They come from this machine's folders: no server decides what code a client runs.

import { invalidArgument } from '../base/errors.js'
import { safeLine } from '../base/terminal-text.js'
import { Configuration } from '../config/configuration.js'
import { pluginFoldersOf } from '../config/site-file.js'
import { toBytes } from '../data/bytes.js'
import type { Cell } from '../data/cell.js'
import { nodeModules } from '../platform/local/modules.js'
import { systemClock } from '../platform/system.js'
import type { FormatterSpec } from '../plugins/api.js'
import { PluginLibrary } from '../plugins/library.js'

async function load(className: string): Promise<FormatterSpec> {
  const plugins = new PluginLibrary({ clock: systemClock, modules: nodeModules })
  return (await plugins.load(['formatter'], className, new Configuration(pluginFoldersOf(process.env)))).spec
}

export async function pluginFormatter(
  className: string,
): Promise<(cell: Cell, style: { readonly timestamps: boolean }) => string> {
  const spec = await load(className)
  // A cell's bytes must not reach the terminal as control sequences.
  return (cell, { timestamps }) => String(spec.format(cell, { timestamps })).split('\t').map(safeLine).join('\t')
}

export async function pluginInterpreter(className: string): Promise<(word: Buffer) => Buffer> {
  const spec = await load(className)
  if (!spec.interpret) throw invalidArgument(`The formatter ${className} has no interpret function`)
  return (word) => toBytes(spec.interpret!(word))
}
