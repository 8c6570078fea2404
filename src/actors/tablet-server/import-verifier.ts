import { Limiter } from '../../base/async.js'
import { toFailure } from '../../base/codec.js'
import { MoraineError } from '../../base/errors.js'
import type { ServerPorts } from '../../platform/ports.js'
import { pacer, within } from '../../platform/time.js'
import { type Verdict, verifyImport } from '../../protocol/bulk.js'
import { type Handler, handle } from '../../protocol/handler.js'
import { SERVER_WAIT_MS } from '../../protocol/rpc.js'
import type { StoredFile } from '../../storage/file-store.js'
import { verifyFile } from '../../storage/rfile/verify.js'

const RUNNING_MAX = 2
const JOBS_MAX = 64
/** The master asks again every second, for as long as it wants the answer. */
const UNASKED_MS_MAX = 10_000

interface Job {
  readonly verdict: Promise<Verdict>
  readonly asked: { at: number }
}

/** Reads the files of imports through for the master, which has one core and other work. */
export function importVerifier(ports: ServerPorts, signal: AbortSignal): Handler {
  const { clock } = ports
  const turns = new Limiter(RUNNING_MAX)
  const jobs = new Map<string, Job>()
  const isUnwanted = (asked: Job['asked']): boolean => clock.monotonic() - asked.at > UNASKED_MS_MAX

  const verify = async (file: StoredFile, asked: Job['asked']): Promise<Verdict> => {
    const step = pacer(clock, signal)
    const pace = (): Promise<void> | undefined => {
      if (isUnwanted(asked)) throw new MoraineError('ABORTED', 'Nobody waits for the file any more')
      return step()
    }
    try {
      await pace()
      return { done: true, contents: await verifyFile(ports, file, pace) }
    } catch (error) {
      ports.volume.cache?.forget(file.path)
      return { done: true, failure: toFailure(error) }
    }
  }

  return handle(verifyImport, async (file) => {
    for (const [path, { asked }] of jobs) if (isUnwanted(asked)) jobs.delete(path)
    let job = jobs.get(file.path)
    if (!job) {
      if (Math.max(jobs.size, turns.waiting) >= JOBS_MAX)
        throw new MoraineError('BUSY', 'Too many files wait to be verified')
      const asked = { at: clock.monotonic() }
      job = { asked, verdict: turns.run(() => verify(file, asked)) }
      jobs.set(file.path, job)
    }
    job.asked.at = clock.monotonic()
    const verdict = await within(clock, SERVER_WAIT_MS, job.verdict, (): Verdict => ({ done: false }))
    if (verdict.done) jobs.delete(file.path)
    return verdict
  })
}
