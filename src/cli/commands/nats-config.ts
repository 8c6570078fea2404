import { join } from 'node:path'
import { definitionList, safeText } from '../../base/terminal-text.js'
import { readClientFile } from '../../config/client.js'
import { identityFileOf, NATS_USERS_FILE, SERVER_FILE, writeIdentities } from '../../config/identity-folder.js'
import { parseCommandLine, UsageError } from '../arguments.js'

export async function run(argv: readonly string[]): Promise<number> {
  const line = parseCommandLine(argv, {
    usage: 'nats-config --dir DIR --instance NAME --servers URLS [flags]',
    description:
      "Writes NATS's users: one for the servers, and one for each client, confined to the public subjects and its own inbox.\n" +
      'Run again, it keeps the passwords in DIR. To drop a client, delete its file first.',
    flags: {
      dir: { type: 'string', value: 'DIR', help: 'Where the files go' },
      instance: { type: 'string', value: 'NAME', help: "The cluster's instance.name" },
      servers: { type: 'string', value: 'URLS', help: 'Where clients reach NATS, with commas between' },
      client: { type: 'string', value: 'NAME', multiple: true, help: 'Add a client identity. Can be repeated.' },
      template: { type: 'string', value: 'FILE', help: "More settings for every client's file, such as for TLS" },
    },
    examples: ['moraine nats-config --dir identities --instance prod --servers tls://nats:4222 --client web'],
  })
  if (!line) return 0
  const { dir, instance, servers, client = [], template } = line.values
  if (!dir || !instance || !servers) throw new UsageError('--dir, --instance and --servers are needed.')
  const shared = { ...(template !== undefined && (await readClientFile(template))), 'instance.nats.servers': servers }
  const { clients } = await writeIdentities(dir, { instance, clients: client, shared })
  const files = definitionList([
    [join(dir, NATS_USERS_FILE), "Include it in NATS's configuration, and reload NATS"],
    [join(dir, SERVER_FILE), "Name it in the servers' general.security.credential.provider.paths"],
    ...clients.map((name): [string, string] => [identityFileOf(dir, name), `Give it to ${name} alone`]),
  ])
  process.stdout.write(
    safeText(`${files.join('\n')}\nUsers who share a client's file can read each other's replies.\n`),
  )
  return 0
}
