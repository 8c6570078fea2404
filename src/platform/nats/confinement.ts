// Finds out what NATS lets a client do, by trying it. Nothing that is sent has an effect, and nothing heard is kept.
import { ignore } from '../../base/async.js'
import { hasCode } from '../../base/errors.js'
import { type Finding, finding, findingsOf } from '../cluster/findings.js'
import type { NatsSettings } from '../cluster/settings.js'
import { systemPorts } from '../cluster/system-ports.js'
import { NatsLink, NO_BYTES } from './link.js'
import { inboxPrefixOf } from './permissions.js'
import { broadcastSubject, callerOfInbox, INBOX_PREFIX_DEFAULT, logSubject, requestSubject } from './wire-subjects.js'

const TIMEOUT_MS = 2000
const PROBE = 'doctor-probe'
const ADVICE = 'Confine clients with "moraine nats-config".'

/** Tries it as somebody with no credentials, and as each of `clients`, which are named by their files. */
export async function diagnoseConfinement(
  instance: string,
  server: NatsSettings,
  clients: ReadonlyMap<string, NatsSettings>,
): Promise<Finding[]> {
  const findings = await findingsOf(strangerChecks(instance, server))
  for (const [file, client] of clients) {
    findings.push(...(await findingsOf(clientChecks(instance, client, `The client of ${file}`))))
  }
  if (clients.size === 0) findings.push(finding('warning', "No client's rights were tried. Give --config-file FILE."))
  return findings
}

async function* strangerChecks(instance: string, server: NatsSettings): AsyncIterable<Finding> {
  // A refusal proves something only if the servers' own settings get in.
  await (await NatsLink.open(server, systemPorts())).close()
  const { servers, tls, handshakeFirst, user, token, credentials } = server
  // Where a server logs in with nothing else, its certificate is its identity.
  const stranger = { servers, handshakeFirst, tls: tls && ((user ?? token ?? credentials) ? tls : { ca: tls.ca }) }
  try {
    yield* clientChecks(instance, stranger, 'A client without credentials')
  } catch (error) {
    if (!hasCode(error, 'MISCONFIGURED')) throw error
    yield finding('ok', 'NATS refuses a client without credentials')
  }
}

async function* clientChecks(instance: string, settings: NatsSettings, who: string): AsyncIterable<Finding> {
  const link = await NatsLink.open(settings, systemPorts())
  const own = callerOfInbox(settings.inboxPrefix ?? INBOX_PREFIX_DEFAULT)
  const other = inboxPrefixOf(PROBE)
  const hear = async (subject: string, queue?: string): Promise<void> =>
    (await link.confirm(link.listen(subject, ignore, queue))).close()
  const send = (subject: string): Promise<unknown> => link.exchange(subject, NO_BYTES, { timeoutMs: TIMEOUT_MS })
  const attempts: Record<string, () => Promise<unknown>> = {
    "read other clients' replies": () => hear(`${other}.>`),
    "read the servers' replies": () => hear(`${INBOX_PREFIX_DEFAULT}.${PROBE}.>`),
    'read the journal': () => hear(logSubject(instance, PROBE)),
    'write to the journal': () => send(logSubject(instance, PROBE)),
    "answer in a server's place": () => hear(requestSubject(instance, own, `public.member.${PROBE}`), PROBE),
    "write to others' inboxes": () => send(`${other}.${PROBE}`),
    "call in another's name": () => send(requestSubject(instance, other, `public.${PROBE}`)),
    'call internal subjects': () => send(requestSubject(instance, own, `internal.${PROBE}`)),
    'broadcast to servers': () => send(broadcastSubject(instance, `internal.${PROBE}`)),
    'use the JetStream API': () => send('$JS.API.INFO'),
  }
  try {
    const allowed: string[] = []
    for (const [what, attempt] of Object.entries(attempts)) if (await isAllowed(attempt())) allowed.push(what)
    yield allowed.length === 0
      ? finding('ok', `${who} is confined to the public subjects and its own inbox`)
      : finding('warning', `${who} is not confined. It can ${allowed.join(', ')}. ${ADVICE}`)
  } finally {
    await link.close()
  }
}

async function isAllowed(attempt: Promise<unknown>): Promise<boolean> {
  try {
    await attempt
    return true
  } catch (error) {
    if (!hasCode(error, 'MISCONFIGURED', 'NO_RESPONDER', 'TIMEOUT')) throw error
    return error.code !== 'MISCONFIGURED'
  }
}
