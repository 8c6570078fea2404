import { execFile } from 'node:child_process'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import type { Properties } from '../base/codec.js'
import { messageOf } from '../base/errors.js'
import { checkProperty } from '../config/check-property.js'
import { isSettingVariable, variableOf } from '../config/site-file.js'
import type { Role } from '../metadata/members.js'
import { misconfigured } from '../platform/cluster/settings.js'
import { siteFileOf } from './mini-folder.js'
import { ServiceProcess } from './service-process.js'

/** The built command, whether this file runs from src/ or from dist/. */
const CLI: string = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
const INIT_TIMEOUT_MS = 150_000

/** Runs `moraine init`, which leaves an existing instance as it is. */
export async function runInit(directory: string, password: string | undefined): Promise<void> {
  const args = [CLI, 'init', '--if-absent', '--site-file', siteFileOf(directory)]
  const env = { ...environment({}), MORAINE_ROOT_PASSWORD: password }
  await promisify(execFile)(process.execPath, args, { env, timeout: INIT_TIMEOUT_MS }).catch((error: unknown) => {
    throw misconfigured(messageOf(error), error)
  })
}

/** The same command as on a real cluster. `settings` override the site file for this process. */
export function roleProcess(
  directory: string,
  role: Role,
  name: string,
  settings: Properties,
  detached: boolean,
): ServiceProcess {
  return new ServiceProcess({
    binary: process.execPath,
    // Its log tells when it is ready, whatever level the environment asks for.
    args: [CLI, role, '--name', name, '--log', 'info', '--site-file', siteFileOf(directory)],
    env: environment(settings),
    logFile: join(directory, 'logs', `${name}.log`),
    pidFile: join(directory, 'run', `${name}.pid`),
    detached,
    isReady: (output) => output.includes(role === 'tserver' || role === 'tracer' ? 'has joined' : 'has started'),
  })
}

/** Inherited settings could point the process at another cluster's services. */
function environment(settings: Properties): NodeJS.ProcessEnv {
  for (const [name, value] of Object.entries(settings)) checkProperty(name, value, 'site')
  return Object.fromEntries([
    ...Object.entries(process.env).filter(([variable]) => !isSettingVariable(variable)),
    ...Object.entries(settings).map(([name, value]) => [variableOf(name), value]),
  ])
}
