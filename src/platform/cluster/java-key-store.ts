// Java's own key stores: JKS, and JCEKS, which can also hold the secrets of Hadoop's credential provider.
import { createDecipheriv, hash } from 'node:crypto'
import type { asn1 as Asn1 } from 'node-forge'

const JKS = 'feedfeed'
const JCEKS = 'cececece'
const VERSION = 2
const Entry = { PrivateKey: 1, Certificate: 2, Secret: 3 } as const
const SHA1_BYTES = 20
/** Part of what the closing digest covers. */
const DIGEST_PHRASE = 'Mighty Aphrodite'
const JKS_KEY_PROTECTOR = '1.3.6.1.4.1.42.2.17.1.1'
/** Java's own bound. */
const ITERATIONS_MAX = 5_000_000
/** In a serialized Java object, the description of `byte[]`. The first such array follows it. */
const BYTE_ARRAY_CLASS: Buffer = Buffer.from('5b42acf317f8060854e00200007870', 'hex')
const NEW_STRING = 0x74

export interface JavaStore {
  /** In DER. */
  readonly certificates: readonly Buffer[]
  /** In PKCS#8. */
  readonly keys: readonly Buffer[]
  /** By alias, which Java keeps in lower case. Opening one is slow by design, so it is left to the caller. */
  readonly secrets: ReadonlyMap<string, () => Buffer>
}

export function isJavaStore(bytes: Buffer): boolean {
  return [JKS, JCEKS].includes(bytes.toString('hex', 0, 4))
}

/** The entries must have the store's password. Without one, as in Java, the store's digest is not checked. */
export async function parseJavaStore(bytes: Buffer, password: string): Promise<JavaStore> {
  if (!isJavaStore(bytes)) throw new Error('it is no Java key store')
  const { asn1 } = (await import('node-forge')).default
  const body = bytes.subarray(0, -SHA1_BYTES)
  const input = new Input(body)
  input.take(4)
  if (input.int32() !== VERSION) throw new Error(`only version ${VERSION} of Java's key stores can be read`)
  if (password && !sha1(utf16(password), Buffer.from(DIGEST_PHRASE), body).equals(bytes.subarray(-SHA1_BYTES)))
    throw wrongPassword()

  const decode = (der: Buffer): Asn1.Asn1 => asn1.fromDer(der.toString('binary'))
  const certificates: Buffer[] = []
  const keys: Buffer[] = []
  const secrets = new Map<string, () => Buffer>()
  const readCertificate = (): void => {
    input.text()
    certificates.push(input.array())
  }
  for (let entries = input.int32(); entries > 0; entries--) {
    const kind = input.int32()
    const alias = input.text()
    input.take(8)
    if (kind === Entry.Certificate) readCertificate()
    else if (kind === Entry.PrivateKey) {
      const [algorithm, content] = partsOf(decode(input.array()))
      const [name, parameters] = partsOf(algorithm!)
      const isJks = asn1.derToOid(name!.value as string) === JKS_KEY_PROTECTOR
      keys.push(isJks ? unmask(bytesOf(content!), password) : decrypt(bytesOf(content!), parameters!, password))
      for (let chain = input.int32(); chain > 0; chain--) readCertificate()
    } else if (kind === Entry.Secret) {
      const { parameters, content } = readSealedObject(input)
      secrets.set(alias, () => new Input(decrypt(content, decode(parameters), password)).firstArray())
    } else throw new Error('it has an entry of an unknown kind')
  }
  return { certificates, keys, secrets }
}

/** Its four fields: two byte arrays, and two names of the cipher, each spelt out or a reference. */
function readSealedObject(input: Input): { parameters: Buffer; content: Buffer } {
  const parameters = input.firstArray()
  // A new array, and a reference to its class.
  input.take(6)
  const content = input.array()
  for (let name = 0; name < 2; name++) {
    if (input.take(1)[0] === NEW_STRING) input.text()
    else input.take(4)
  }
  return { parameters, content }
}

/** JKS: a salt, the key under a chain of digests, and a check. */
function unmask(content: Buffer, password: string): Buffer {
  const key = Buffer.from(content.subarray(SHA1_BYTES, -SHA1_BYTES))
  let mask = content.subarray(0, SHA1_BYTES)
  for (let at = 0; at < key.length; at++) {
    if (at % SHA1_BYTES === 0) mask = sha1(utf16(password), mask)
    key[at]! ^= mask[at % SHA1_BYTES]!
  }
  if (!sha1(utf16(password), key).equals(content.subarray(-SHA1_BYTES))) throw wrongPassword()
  return key
}

/** JCEKS: PBEWithMD5AndTripleDES. Each half of the salt gives half of the key and initialization vector. */
function decrypt(content: Buffer, parameters: Asn1.Asn1, password: string): Buffer {
  const [salt, count] = partsOf(parameters).map(bytesOf)
  const iterations = Number.parseInt(count!.toString('hex'), 16)
  if (!(iterations <= ITERATIONS_MAX)) throw new Error('an entry asks for too many iterations')
  const passwordBytes = Buffer.from(password, 'latin1')
  const derive = (half: Buffer): Buffer => {
    const state = Buffer.concat([hash('md5', Buffer.concat([half, passwordBytes]), 'buffer'), passwordBytes])
    for (let done = 1; done < iterations; done++) state.write(hash('md5', state, 'hex'), 'hex')
    return state.subarray(0, 16)
  }
  const derived = Buffer.concat([derive(salt!.subarray(0, 4)), derive(salt!.subarray(4))])
  const cipher = createDecipheriv('des-ede3-cbc', derived.subarray(0, 24), derived.subarray(24))
  try {
    return Buffer.concat([cipher.update(content), cipher.final()])
  } catch {
    throw wrongPassword()
  }
}

function partsOf(sequence: Asn1.Asn1): Asn1.Asn1[] {
  return sequence.value as Asn1.Asn1[]
}

function bytesOf(primitive: Asn1.Asn1): Buffer {
  return Buffer.from(primitive.value as string, 'binary')
}

function sha1(...parts: Buffer[]): Buffer {
  return hash('sha1', Buffer.concat(parts), 'buffer')
}

function utf16(password: string): Buffer {
  return Buffer.from(password, 'utf16le').swap16()
}

function wrongPassword(): Error {
  return new Error('the password is wrong, or the store is damaged')
}

class Input {
  #rest: Buffer

  constructor(bytes: Buffer) {
    this.#rest = bytes
  }

  take(length: number): Buffer {
    if (length < 0 || length > this.#rest.length) throw new Error('it is cut short')
    const taken = this.#rest.subarray(0, length)
    this.#rest = this.#rest.subarray(length)
    return taken
  }

  int32(): number {
    return this.take(4).readInt32BE()
  }

  text(): string {
    return this.take(this.take(2).readUInt16BE()).toString()
  }

  array(): Buffer {
    return this.take(this.int32())
  }

  /** Of the serialized Java object that starts here. */
  firstArray(): Buffer {
    this.take(this.#rest.indexOf(BYTE_ARRAY_CLASS))
    this.take(BYTE_ARRAY_CLASS.length)
    return this.array()
  }
}
