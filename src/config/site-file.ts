// Settings from outside the store: a file of `key=value` lines or of Hadoop's XML, and MORAINE_* variables.

import type { Properties } from '../base/codec.js'
import { messageOf } from '../base/errors.js'
import { isDecoded, NOT_UTF8 } from '../base/text-encoding.js'
import { misconfigured } from '../platform/cluster/settings.js'
import { checkProperty } from './check-property.js'
import { listedReason } from './inapplicable.js'
import { PROPERTIES } from './properties.js'
import { readSettingsText } from './text-file.js'
import { parseSiteXml } from './xml-file.js'

export type Environment = Readonly<Record<string, string | undefined>>

const NAMES: readonly string[] = Object.keys(PROPERTIES)
const LINE = /^([\w.-]+)\s*=\s*(.*)$/
/** What Hadoop replaces with a variable or another property. */
const REFERENCE = /\$\{[^}$ ]+\}/

/** `instance.nats.servers` is `MORAINE_INSTANCE_NATS_SERVERS`. */
export function variableOf(name: string): string {
  return `MORAINE_${name.toUpperCase().replaceAll('.', '_')}`
}

/** Whether it starts as some property's variable does. Other MORAINE_* variables are not settings. */
export function isSettingVariable(variable: string): boolean {
  return NAMES.some((name) => variable.startsWith(variableOf(name.slice(0, name.indexOf('.') + 1))))
}

export function propertiesOfEnvironment(environment: Environment): Properties {
  const properties: Record<string, string> = {}
  for (const [variable, value] of Object.entries(environment)) {
    if (value === undefined || !isSettingVariable(variable)) continue
    const name = NAMES.find((candidate) => variableOf(candidate) === variable)
    if (name === undefined) throw misconfigured(`The variable ${variable} names no property`)
    properties[name] = checked(name, value, variable)
  }
  return properties
}

/** The one setting that a shell, and the store that it opens, take from the variables. */
export function pluginFoldersOf(environment: Environment): Properties {
  const folders = environment[variableOf('general.dynamic.classpaths')]
  return folders ? { 'general.dynamic.classpaths': folders } : {}
}

export async function readPropertiesFile(path: string): Promise<Properties> {
  const content = await readSettingsText(path).catch((error: unknown) => {
    throw misconfigured(`Cannot read the settings in ${path}: ${messageOf(error)}`, error)
  })
  const properties: Record<string, string> = {}
  const add = (name: string, value: string, place: string): void => {
    if (Object.hasOwn(properties, name)) throw misconfigured(`${place}: ${name} is set twice`)
    properties[name] = checked(name, value, place)
  }
  if (content.trimStart().startsWith('<')) {
    for (const [name, value] of await parseSiteXml(path, content)) {
      if (!isDecoded(name + value)) throw misconfigured(`${path}, ${name}: ${NOT_UTF8}, or declare its encoding`)
      if (REFERENCE.test(value) && listedReason(name) === undefined)
        throw misconfigured(
          `${path}: the value of ${name} has a \${...} reference, which is not expanded. ` +
            'Write the value out. If it is meant as it stands, use a file of key=value lines',
        )
      add(name, value, path)
    }
    return properties
  }
  for (const { name, value, place } of propertyLines(path, content)) add(name, value, place)
  return properties
}

/** A value runs to the end of its line, with no quotes or escapes. Lines that start with `#` or `!` are comments. */
export function* propertyLines(
  path: string,
  content: string,
): Generator<{ name: string; value: string; place: string }> {
  for (const [index, line] of content.split(/\r\n?|\n/).entries()) {
    if (/^\s*([#!]|$)/.test(line)) continue
    const place = `${path}, line ${index + 1}`
    if (!isDecoded(line)) throw misconfigured(`${place}: ${NOT_UTF8}`)
    const [, name, value = ''] = LINE.exec(line.trim()) ?? []
    // The line is not quoted, since it may be a stray secret.
    if (name === undefined) throw misconfigured(`${place}: expected key=value`)
    yield { name, value, place }
  }
}

export function formatProperties(properties: Properties): string {
  const lines = Object.entries(properties).map(([name, value]) => {
    checkProperty(name, value, 'site')
    const line = `${name}=${value}`
    if (LINE.exec(line.trim())?.[2] === value) return `${line}\n`
    throw misconfigured(`A file cannot hold ${name}: its value has a line break, or a space at one end`)
  })
  return lines.join('')
}

function checked(name: string, value: string, place: string): string {
  try {
    checkProperty(name, value, 'site')
    return value
  } catch (error) {
    throw misconfigured(`${place}: ${messageOf(error)}`, error)
  }
}
