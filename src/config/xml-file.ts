import { messageOf } from '../base/errors.js'
import { misconfigured } from '../platform/cluster/settings.js'

/** The names and values of a file in Hadoop's form, such as accumulo-site.xml. */
export async function parseSiteXml(path: string, content: string): Promise<Array<[string, string]>> {
  // Most programs never read one, and need not load the parser.
  const { XMLParser, XMLValidator } = await import('fast-xml-parser')
  const verdict = XMLValidator.validate(content)
  // The parser's message is left out, since it may quote a secret.
  if (verdict !== true) throw misconfigured(`${path}, line ${verdict.err.line}: this is not well-formed XML`)
  const parser = new XMLParser({ parseTagValue: false, htmlEntities: true, isArray: (tag) => tag === 'property' })
  let configuration: { property?: Array<{ name?: unknown; value?: unknown }> } | undefined
  try {
    configuration = parser.parse(content).configuration
  } catch (error) {
    throw misconfigured(`${path}: ${messageOf(error)}`, error)
  }
  if (configuration === undefined || Array.isArray(configuration))
    throw misconfigured(`${path}: expected one <configuration> element`)
  if (Object.keys(configuration).some((tag) => tag.endsWith('include')))
    throw misconfigured(`${path}: included files are not read; put their properties in this one`)
  return (configuration.property ?? []).map(({ name, value = '' }, at) => {
    if (typeof name === 'string' && name !== '' && typeof value === 'string') return [name, value]
    throw misconfigured(`${path}, property ${at + 1}: expected one <name> and one <value>`)
  })
}
