// Key stores and trust stores, in PEM, PKCS#12 or Java's formats. All come out as PEM, which every client library takes.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import type { asn1 as Asn1 } from 'node-forge'
import { messageOf } from '../../base/errors.js'
import { isJavaStore, parseJavaStore } from './java-key-store.js'
import { misconfigured } from './settings.js'

interface Store {
  readonly certificates: X509Certificate[]
  readonly keys: KeyObject[]
}

/** The certificate of the key comes first, then the rest of the chain. */
export function readKeyStore(path: string, password: string): Promise<{ certificate: string; key: string }> {
  return readStore('key store', path, password, ({ certificates, keys: [key, ...others] }) => {
    if (!key || others.length > 0) throw new Error('it must hold exactly one private key')
    const own = certificates.find((each) => each.checkPrivateKey(key))
    if (!own) throw new Error('it holds no certificate for its private key')
    const chain = new Set([own, ...certificates].map(String))
    return { certificate: [...chain].join(''), key: String(key.export({ type: 'pkcs8', format: 'pem' })) }
  })
}

export function readTrustStore(path: string, password: string): Promise<string> {
  return readStore('trust store', path, password, ({ certificates }) => {
    if (certificates.length === 0) throw new Error('it holds no certificate')
    return certificates.join('')
  })
}

async function readStore<T>(kind: string, path: string, password: string, take: (store: Store) => T): Promise<T> {
  try {
    const bytes = await readFile(path)
    if (isJavaStore(bytes)) return take(await parseJava(bytes, password))
    return take(bytes.includes('-----BEGIN ') ? parsePem(String(bytes), password) : await parsePkcs12(bytes, password))
  } catch (error) {
    throw misconfigured(`Cannot use the ${kind} ${path}: ${messageOf(error)}`)
  }
}

async function parseJava(bytes: Buffer, password: string): Promise<Store> {
  const { certificates, keys } = await parseJavaStore(bytes, password)
  return {
    certificates: certificates.map((der) => new X509Certificate(der)),
    keys: keys.map((key) => createPrivateKey({ key, format: 'der', type: 'pkcs8' })),
  }
}

function parsePem(text: string, passphrase: string): Store {
  const blocks = (label: string): string[] =>
    text.match(new RegExp(`-----BEGIN ${label}-----.*?-----END ${label}-----`, 'gs')) ?? []
  const privateKey = (key: string): KeyObject => {
    try {
      return createPrivateKey({ key, passphrase })
    } catch {
      throw new Error('the password is wrong, or its private key is damaged')
    }
  }
  return {
    certificates: blocks('CERTIFICATE').map((block) => new X509Certificate(block)),
    keys: blocks('[A-Z ]*PRIVATE KEY').map(privateKey),
  }
}

/** Node reads PKCS#12 only into a TLS context, which gives nothing back. */
async function parsePkcs12(bytes: Buffer, password: string): Promise<Store> {
  const { asn1, pkcs12, pki } = (await import('node-forge')).default
  const der = (value: Asn1.Asn1): Buffer => Buffer.from(asn1.toDer(value).getBytes(), 'binary')
  const store: Store = { certificates: [], keys: [] }
  try {
    const { safeContents } = pkcs12.pkcs12FromAsn1(asn1.fromDer(bytes.toString('binary')), password)
    // The library parses RSA, and leaves other kinds of key and certificate as they are.
    for (const { type, cert, key, asn1: raw } of safeContents.flatMap(({ safeBags }) => safeBags)) {
      if (type === pki.oids.certBag)
        store.certificates.push(new X509Certificate(der(cert ? pki.certificateToAsn1(cert) : raw)))
      else
        store.keys.push(
          createPrivateKey(key ? pki.privateKeyToPem(key) : { key: der(raw), format: 'der', type: 'pkcs8' }),
        )
    }
  } catch {
    throw new Error('the password is wrong, or it is no PEM, PKCS#12 or Java key store')
  }
  return store
}
