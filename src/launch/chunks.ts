// Loads the built package, which is a few CommonJS chunks. Node 20 keeps no compiled code between runs, and takes V8's
// code cache only for scripts, so they are loaded here and not by Node. Each entry point is a stub that calls `load`.
import { createRequire } from 'node:module'

/** What scripts/bundle.ts lets a chunk refer to. */
type ChunkBody = (
  exports: object,
  require: (id: string) => unknown,
  packageRoot: URL,
  importModule: (url: string) => Promise<unknown>,
  timers: object,
) => void

const OWN_PATH = 'dist/launch/chunks.js'

const ownUrl = installedUrl()
const requirePackage = createRequire(ownUrl)
// An `import` of a built-in module evaluates all its lazy exports, which takes longer than loading the chunks.
const fs: typeof import('node:fs') = requirePackage('node:fs')
const { Script }: typeof import('node:vm') = requirePackage('node:vm')
const { crc32 }: typeof import('node:zlib') = requirePackage('node:zlib')
const { fileURLToPath }: typeof import('node:url') = requirePackage('node:url')

const PACKAGE_ROOT = new URL('../../', ownUrl)
const CHUNKS: string = fileURLToPath(new URL('../chunks/', ownUrl))
const CACHE: string = fileURLToPath(new URL(`../.cache/${process.version}-${process.arch}/`, ownUrl))
/** Packages that scripts/bundle.ts has joined into one file each, in dist/vendor/. */
const VENDORED: readonly string[] = ['minio']
/** The chunks get these in place of the globals. A store whose timers a test has faked would never answer. */
const TIMERS: object = Object.fromEntries(
  ['setTimeout', 'clearTimeout', 'setImmediate', 'clearImmediate', 'performance'].map((name) => [name, unfaked(name)]),
)
const CHECKSUM_BYTES = 4
/** Large packages that every server imports, and many never call. */
const LOADED_ON_USE: readonly string[] = ['re2js', 'fflate', 'bcryptjs', 'minio']

const loaded = new Map<string, object>()
const uncached = new Map<string, { script: InstanceType<typeof Script>; sourceChecksum: number }>()

/** Where this file lies in the package. An application's bundler may have copied its code elsewhere. */
function installedUrl(): string {
  const here: string | undefined = import.meta.url
  if (here?.endsWith(`/${OWN_PATH}`)) return here
  try {
    // A bundle in CommonJS has no URL.
    const requireNearby = createRequire(here ?? __filename)
    const { pathToFileURL }: typeof import('node:url') = requireNearby('node:url')
    return new URL(`../${OWN_PATH}`, pathToFileURL(requireNearby.resolve('moraine'))).href
  } catch (cause) {
    const advice = 'Keep it external, as with "esbuild --external:moraine", and install it beside the bundle.'
    const message = `Moraine has been bundled into this program, but it loads its code from its own package. ${advice}`
    throw Object.assign(new Error(message, { cause }), { code: 'MISCONFIGURED' })
  }
}

/** The fake timers of vitest, Jest and Sinon may be there already. Their clock keeps the real ones. */
function unfaked(name: string): unknown {
  const fakeClock: object | undefined = Reflect.get(setTimeout, 'clock')
  return (fakeClock && Reflect.get(fakeClock, `_${name}`)) ?? Reflect.get(globalThis, name)
}

/** The exports of a chunk. It runs once in each thread, so all entry points share one copy of each class. */
export function load(chunk: string): object {
  const known = loaded.get(chunk)
  if (known) return known
  const exports = {}
  loaded.set(chunk, exports)
  try {
    compile(chunk)(exports, requireFromChunk, PACKAGE_ROOT, (url) => import(url), TIMERS)
  } catch (error) {
    loaded.delete(chunk)
    throw error
  }
  return exports
}

function requireFromChunk(id: string): unknown {
  if (id.startsWith('./')) return load(id.slice('./'.length))
  const path = VENDORED.includes(id) ? `../vendor/${id}.cjs` : id
  return LOADED_ON_USE.includes(id) ? onUse(() => requirePackage(path)) : requirePackage(path)
}

function onUse(exports: () => object): object {
  return new Proxy(
    {},
    {
      get: (_, name) => Reflect.get(exports(), name),
      ownKeys: () => Reflect.ownKeys(exports()),
      getOwnPropertyDescriptor: (_, name) => ({
        ...Reflect.getOwnPropertyDescriptor(exports(), name),
        configurable: true,
      }),
    },
  )
}

function compile(chunk: string): ChunkBody {
  const filename = CHUNKS + chunk
  const source = fs.readFileSync(filename)
  const sourceChecksum = crc32(source)
  const cachedData = readCache(chunk, sourceChecksum)
  const script = new Script(source.toString(), { filename, cachedData })
  if (!cachedData || script.cachedDataRejected) uncached.set(chunk, { script, sourceChecksum })
  return script.runInThisContext()
}

/** V8 checks its own version and flags, but would run a cache that is damaged, or made from other text as long. */
function readCache(chunk: string, sourceChecksum: number): Buffer | undefined {
  try {
    const stored = fs.readFileSync(CACHE + chunk)
    const code = stored.subarray(CHECKSUM_BYTES)
    return stored.readUInt32BE() === crc32(code, sourceChecksum) ? code : undefined
  } catch {
    return undefined
  }
}

/**
 * Keeps the code that this run has compiled. It lies beside the chunks, so whoever can change it could change them too.
 * Where that folder is read-only, runs go without.
 */
export function saveCompiledCode(): void {
  if (uncached.size === 0) return
  try {
    fs.mkdirSync(CACHE, { recursive: true })
    fs.accessSync(CACHE, fs.constants.W_OK)
    for (const [chunk, { script, sourceChecksum }] of uncached) {
      const code = script.createCachedData()
      const checksum = Buffer.alloc(CHECKSUM_BYTES)
      checksum.writeUInt32BE(crc32(code, sourceChecksum))
      fs.writeFileSync(CACHE + chunk, Buffer.concat([checksum, code]))
    }
  } catch {}
}
