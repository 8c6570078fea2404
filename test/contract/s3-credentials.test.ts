// Temporary keys, from mocks of the clouds' services. Every source is given the address of such a mock.
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it, vi } from 'vitest'
import { Configuration } from '../../src/config/configuration.js'
import { volumeSettings } from '../../src/config/volumes.js'
import { temporaryFolder } from '../support/folders.js'
import { PATIENCE } from '../support/patience.js'
import { expectFailure } from './fixture.js'
import { type Answer, errorOf, mockServer, openVolume, type Seen, steeredClock } from './s3-mock.js'

const MINUTE_MS = 60_000
/** The source's clock is years behind ours, which must not matter. */
const SENT = { date: 'Wed, 01 Jan 2020 00:00:00 GMT' }
const Expiration = '2020-01-01T01:00:00Z'

const inJson = (key: string): Answer => [
  200,
  JSON.stringify({ AccessKeyId: key, SecretAccessKey: 's', Token: `token of ${key}`, Expiration }),
  SENT,
]

async function setUp(
  credentials: string,
  environment: (source: string) => Record<string, string>,
  grant: (request: Seen, count: number) => Answer,
  store: (key: string) => Answer = () => 'x',
) {
  const keyOf = ({ headers }: Seen) => /Credential=(\w+)/.exec(headers.authorization!)![1]!
  const source = await mockServer((request) => grant(request, source.seen.length))
  const s3 = await mockServer((request) => store(keyOf(request)))
  const site = new Configuration({
    'instance.s3.endpoint': s3.endpoint,
    'instance.s3.access.key': 'fixed',
    'instance.s3.secret.key': 's',
    'instance.s3.credentials.endpoint': source.endpoint,
    ...(credentials && { 'instance.s3.credentials': credentials }),
  })
  const settings = volumeSettings(site, environment(source.endpoint), ['s3://main']).s3!
  expect(settings.keySource?.endpoint ?? source.endpoint).toContain(source.endpoint)
  // It skips the jittered waits between the retries of an empty PUT, and nothing else.
  const clock = steeredClock((delayMs) => !Number.isInteger(delayMs))
  const volume = openVolume(settings, clock)
  const keyInUse = async () => {
    await (await volume.create('a')).finish()
    return keyOf(s3.seen.at(-1)!)
  }
  return { source, s3, clock, keyInUse }
}

const inContainer = () => ({ AWS_CONTAINER_CREDENTIALS_RELATIVE_URI: '/keys' })

describe('Temporary keys for S3', () => {
  it('are never fetched unless the setting asks for them', async () => {
    const { source, keyInUse } = await setUp('', inContainer, () => inJson('role'))
    expect([await keyInUse(), source.seen]).toEqual(['fixed', []])
  })

  it("come from a machine's role, through a session", async () => {
    const { s3, keyInUse } = await setUp(
      'role',
      () => ({}),
      ({ method, path, headers }) => {
        if (method === 'PUT' && path === '/latest/api/token') return 'session'
        if (headers['x-aws-ec2-metadata-token'] !== 'session') return [401, '']
        return path === '/latest/meta-data/iam/security-credentials/mine' ? inJson('machine') : 'mine\n'
      },
    )
    expect([await keyInUse(), s3.seen[0]!.headers['x-amz-security-token']]).toEqual(['machine', 'token of machine'])
  })

  it("come from a container's role", async () => {
    const tokenFile = join(await temporaryFolder(), 'token')
    await writeFile(tokenFile, 'proof\n')
    const { keyInUse } = await setUp(
      'role',
      (source) => ({ AWS_CONTAINER_CREDENTIALS_FULL_URI: source, AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: tokenFile }),
      ({ headers }) => inJson(headers.authorization!),
    )
    expect(await keyInUse()).toBe('proof')
  })

  it('come from a web identity, whose token is read anew each time', async () => {
    const tokenFile = join(await temporaryFolder(), 'token')
    const { clock, keyInUse } = await setUp(
      'web-identity',
      () => ({ AWS_WEB_IDENTITY_TOKEN_FILE: tokenFile, AWS_ROLE_ARN: 'arn' }),
      ({ body }) => {
        const form = new URLSearchParams(String(body))
        const keys = `<AccessKeyId>${form.get('RoleArn')}_${form.get('WebIdentityToken')}</AccessKeyId>
          <SecretAccessKey>s</SecretAccessKey><SessionToken>t</SessionToken><Expiration>${Expiration}</Expiration>`
        const name = form.get('Action')
        return [
          200,
          `<${name}Response><${name}Result><Credentials>${keys}</Credentials></${name}Result></${name}Response>`,
          SENT,
        ]
      },
    )
    await expectFailure(keyInUse(), 'MISCONFIGURED', tokenFile)
    for (const token of ['first', 'second']) {
      await writeFile(tokenFile, token)
      expect(await keyInUse()).toBe(`arn_${token}`)
      clock.atMs += 60 * MINUTE_MS
    }
  })

  it('are fetched once for all callers, and renewed before they end without holding one up', async () => {
    const { clock, source, keyInUse } = await setUp('role', inContainer, (_, count) => inJson(`key${count}`))
    await Promise.all([keyInUse(), keyInUse(), keyInUse()])
    clock.atMs = 54 * MINUTE_MS
    expect([await keyInUse(), source.seen.length]).toEqual(['key1', 1])
    clock.atMs = 56 * MINUTE_MS
    expect(await keyInUse()).toBe('key1')
    await vi.waitFor(async () => expect(await keyInUse()).toBe('key2'), PATIENCE)
  })

  it('stay in use while their source is away, until they end', async () => {
    const { clock, keyInUse } = await setUp('role', inContainer, (_, count) => (count > 1 ? [500, ''] : inJson('key')))
    await keyInUse()
    clock.atMs = 59 * MINUTE_MS
    expect([await keyInUse(), await keyInUse()]).toEqual(['key', 'key'])
    clock.atMs = 61 * MINUTE_MS
    await expectFailure(keyInUse(), 'UNAVAILABLE', 'Cannot get S3 keys from http://127.0.0.1')
  })

  it('are replaced when S3 says that they have ended', async () => {
    const store = (key: string): Answer => (key === 'key1' ? [400, errorOf('ExpiredToken')] : '')
    const { keyInUse } = await setUp('role', inContainer, (_, count) => inJson(`key${count}`), store)
    expect(await keyInUse()).toBe('key2')
  })

  it("fail with the source's code when it refuses", async () => {
    const { keyInUse } = await setUp('role', inContainer, () => [403, errorOf('AccessDenied')])
    await expectFailure(keyInUse(), 'MISCONFIGURED', 'AccessDenied (status 403)')
  })
})
