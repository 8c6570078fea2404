import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { describe, expect, it } from 'vitest'
import { parse, parseAllDocuments } from 'yaml'
import { metricsAddressOf } from '../../src/cli/telemetry-flags.js'
import { loadSite } from '../../src/config/site.js'
import { ETCD_SETTINGS, NATS_SYNC_SETTING } from '../../src/mini/services.js'

const pathOf = (name: string) => fileURLToPath(new URL(`../../deploy/${name}`, import.meta.url))
const read = (name: string) => readFileSync(pathOf(name), 'utf8')
const etcdFlags = expect.arrayContaining(Object.entries(ETCD_SETTINGS).map(([name, value]) => `--${name}=${value}`))

/** A command that gets as far as missing its settings has a known name and known flags. */
async function expectCommands(commands: string[][]) {
  for (const [name, ...flags] of commands) {
    const { run } = await import(`../../src/cli/commands/${name}.ts`)
    await expect(run([...flags, '--site-file', pathOf('absent.conf')])).rejects.toThrow('Cannot read the settings')
  }
}

describe('the Dockerfile', () => {
  it('has two stages, copies files that exist and are not ignored, and does not run as root', () => {
    const stages = read('Dockerfile')
      .split(/^FROM /m)
      .slice(1)
    expect(stages).toHaveLength(2)
    expect(stages[1]).toMatch(/^USER [1-9]\d*/m)
    const sources = [...read('Dockerfile').matchAll(/^COPY (?!--from)(.+) \S+$/gm)].flatMap(([, all]) =>
      all!.split(' '),
    )
    expect(sources.filter((source) => !existsSync(pathOf(`../${source}`)))).toEqual([])
    expect(
      read('Dockerfile.dockerignore')
        .match(/(?<=^!).+/gm)!
        .sort(),
    ).toEqual(sources.sort())
  })
})

describe('the Compose file', () => {
  const { services, volumes } = parse(read('compose.yaml'), { merge: true })
  const all = Object.values<ReturnType<typeof parse>>(services)
  const running = (role: string) => all.filter(({ command }) => command[0] === role)
  const servers = ['master', 'tserver', 'gc', 'tracer', 'monitor'].flatMap(running)

  it('runs two masters and three tablet servers, with commands, probes and settings that Moraine accepts', async () => {
    expect(['init', 'master', 'tserver', 'gc', 'tracer', 'monitor'].map((role) => running(role).length)).toEqual([
      1, 2, 3, 1, 1, 1,
    ])
    expect(new Set(servers.map(({ hostname }) => hostname)).size).toBe(servers.length)
    for (const { command, healthcheck } of servers) {
      const { host, port } = metricsAddressOf(command.at(-1))!
      expect(healthcheck.test.at(-1)).toContain(`http://${host}:${port}/readyz`)
    }
    const commands = [services.init, ...servers].map(({ command }) => command)
    await expectCommands(commands)
    for (const { environment } of [services.init, ...servers]) {
      expect((await loadSite(undefined, environment)).services.s3?.endpoint).toBe('http://minio:9000')
    }
    for (const { depends_on = {} } of all) for (const name in depends_on) expect(services).toHaveProperty([name])
  })

  it('gives each service a volume, a health check and the settings of the mini cluster', () => {
    for (const name of ['nats', 'etcd', 'minio']) {
      expect(services[name].volumes).toContain(`${name}:/data`)
      expect(services[name].healthcheck.test.length).toBeGreaterThan(1)
      expect(volumes).toHaveProperty(name)
    }
    expect(services.etcd.command).toEqual(etcdFlags)
    expect(read('nats.conf')).toContain(NATS_SYNC_SETTING)
  })

  it('has no default secret or S3 image, and publishes only NATS and the monitor, on loopback', () => {
    const variables = all.flatMap(({ environment = {} }) => Object.entries(environment))
    const secrets = variables.filter(([name]) => /PASSWORD|KEY/.test(name)).map(([, value]) => value)
    expect(secrets).not.toEqual([])
    for (const value of [...secrets, services.minio.image]) {
      expect(value).toMatch(/^\$\{\w+:\?[^}]+\}$/)
    }
    expect(all.flatMap(({ ports = [] }) => ports)).toEqual(['127.0.0.1:4222:4222', '127.0.0.1:50095:50095'])
  })

  // Declared only where Compose is installed, since a skipped test fails the CI run.
  if (spawnSync('docker', ['compose', 'version']).status === 0) {
    it('passes docker compose config', () => {
      const required = read('compose.yaml').match(/(?<=\$\{)\w+(?=:\?)/g)!
      const env = { ...process.env, ...Object.fromEntries(required.map((name) => [name, 'given'])) }
      expect(spawnSync('docker', ['compose', '-f', pathOf('compose.yaml'), 'config', '-q'], { env }).status).toBe(0)
    })
  }
})

describe('the Kubernetes manifests', () => {
  const objects = parse(read('kubernetes/kustomization.yaml')).resources.flatMap((name: string) =>
    parseAllDocuments(read(`kubernetes/${name}`)).map((document) => {
      if (document.errors[0]) throw document.errors[0]
      return document.toJS()
    }),
  )
  const find = (kind: string, name: string) => objects.find((each) => each.kind === kind && each.metadata.name === name)
  const containerOf = (kind: string, name: string) => find(kind, name).spec.template.spec.containers[0]

  it('probe every server, run none as root, and name services that exist', () => {
    for (const name of ['nats', 'etcd', 'master', 'tserver', 'gc', 'tracer', 'monitor']) {
      const { selector, template, serviceName } = find('StatefulSet', name).spec
      expect(template.metadata.labels).toMatchObject(selector.matchLabels)
      expect(template.metadata.labels).toMatchObject(find('Service', serviceName).spec.selector)
      expect(template.spec).toMatchObject({ securityContext: { runAsNonRoot: true }, enableServiceLinks: false })
      expect(template.spec.containers[0]).toHaveProperty('readinessProbe')
    }
    expect(objects.map(({ kind }) => kind)).not.toContain('Secret')
  })

  it('use commands and settings that Moraine accepts, and the service settings of the mini cluster', async () => {
    const servers = ['master', 'tserver', 'gc', 'tracer', 'monitor'].map((name) => containerOf('StatefulSet', name))
    for (const { args, ports, readinessProbe, livenessProbe } of servers) {
      expect(metricsAddressOf(args.at(-1))).toEqual({ host: '0.0.0.0', port: ports[0].containerPort })
      expect(readinessProbe.httpGet).toEqual({ path: '/readyz', port: ports[0].name })
      expect(livenessProbe.httpGet).toEqual({ path: '/healthz', port: ports[0].name })
    }
    const commands = servers.map(({ args }) => args)
    await expectCommands([containerOf('Job', 'init').args, ...commands])
    const secret = { MORAINE_INSTANCE_S3_ACCESS_KEY: 'a', MORAINE_INSTANCE_S3_SECRET_KEY: 'b' }
    const { services } = await loadSite(undefined, { ...find('ConfigMap', 'moraine').data, ...secret })
    expect([services.nats.servers, services.etcd.endpoints]).toEqual([['nats://nats:4222'], ['http://etcd:2379']])
    expect(find('ConfigMap', 'nats').data['nats.conf']).toBe(read('nats.conf'))
    expect(containerOf('StatefulSet', 'etcd').command).toEqual(etcdFlags)
  })
})
