import { safeLine } from '../../base/terminal-text.js'
import { loadSite } from '../../config/site.js'
import { volumesInUse } from '../../runtime/volumes.js'
import { counted } from '../../transfer/input-error.js'
import { parseCommandLine } from '../arguments.js'
import { SITE_FLAGS } from '../server-command.js'

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'admin volumes [flags]',
    description: 'Lists the volumes and what the tablets keep on each. It fails if some files are out of reach.',
    flags: SITE_FLAGS,
  })
  if (!line) return 0
  const volumes = await volumesInUse(await loadSite(line.values['site-file'], process.env))
  for (const { uri, files, bytes, readFrom } of volumes) {
    const remark = readFrom === undefined ? ', NOT CONFIGURED' : readFrom === uri ? '' : `, read from ${readFrom}`
    process.stdout.write(`${safeLine(`${uri}: ${counted(files, 'file')}, ${counted(bytes, 'byte')}${remark}`)}\n`)
  }
  return volumes.every(({ readFrom }) => readFrom !== undefined) ? 0 : 1
}
