import { execFileSync } from 'node:child_process'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

export const STORE_PASSWORD = 'store-secret'

/** An authority, and a certificate from it for loopback servers and their clients, in PEM and PKCS#12. */
export function makeCertificates(directory: string, kind: 'ec' | 'rsa' = 'ec') {
  mkdirSync(directory, { recursive: true })
  const openssl = (line: string) => execFileSync('openssl', line.split(' '), { cwd: directory, stdio: 'pipe' })
  const request = `req -x509 -nodes -newkey ${kind === 'ec' ? 'ec -pkeyopt ec_paramgen_curve:P-256' : 'rsa:2048'}`
  const extensions = '-addext subjectAltName=IP:127.0.0.1,DNS:localhost -addext basicConstraints=CA:FALSE'
  const password = `-passout pass:${STORE_PASSWORD}`
  openssl(`${request} -subj /CN=authority -out ca.pem -keyout ca.key`)
  openssl(`${request} -subj /CN=host ${extensions} -CA ca.pem -CAkey ca.key -out host.crt -keyout host.key`)
  openssl(`pkcs12 -export -in host.crt -inkey host.key -out host.p12 ${password}`)
  openssl(`pkcs12 -export -nokeys -in ca.pem -out ca.p12 ${password}`)
  openssl(`pkcs8 -topk8 -in host.key -out locked.key ${password}`)
  const at = (name: string) => join(directory, name)
  const read = (name: string) => readFileSync(at(name), 'utf8')
  writeFileSync(at('host.pem'), read('host.crt') + read('host.key'))
  return { at, read }
}
