// Creates the bucket of the first volume, unless it exists. It waits up to a minute for the S3 server.
import { setTimeout as delay } from 'node:timers/promises'
// The image has minio only as the build joined it.
import minio from '../dist/vendor/minio.cjs'

const TRIES_MAX = 60
const { env } = process
const endpoint = new URL(env.MORAINE_INSTANCE_S3_ENDPOINT)
const bucket = new URL(env.MORAINE_INSTANCE_VOLUMES.split(',')[0]).hostname
const client = new minio.Client({
  endPoint: endpoint.hostname,
  port: Number(endpoint.port) || undefined,
  useSSL: endpoint.protocol === 'https:',
  region: env.MORAINE_INSTANCE_S3_REGION ?? 'us-east-1',
  accessKey: env.MORAINE_INSTANCE_S3_ACCESS_KEY,
  secretKey: env.MORAINE_INSTANCE_S3_SECRET_KEY,
})

for (let tries = 1; ; tries++) {
  try {
    if (!(await client.bucketExists(bucket))) await client.makeBucket(bucket)
    break
  } catch (error) {
    if (tries === TRIES_MAX) throw error
    await delay(1000)
  }
}
