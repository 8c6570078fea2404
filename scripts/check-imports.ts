// Fails when an import runs against the layering or closes a cycle, or when code outside src/platform reaches the world.
import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'

/** Lowest first. A folder may import from itself and from those before it. */
const LAYERS: readonly string[] = [
  'launch',
  'base',
  'data',
  'iterators',
  'platform',
  'storage',
  'config',
  'plugins',
  'metadata',
  'security',
  'admission',
  'protocol',
  'routing',
  'tablet',
  'fate',
  'actors',
  'runtime',
  'client',
  'admin',
  'mini',
  'transfer',
  'shell',
  'proxy',
  'monitor',
  'cli',
]
const SERVICE_CLIENTS = /^(nats|etcd3|minio)(\/|$)/
const AMBIENT =
  /\b(Date\.now|Math\.random|performance\.now|process\.hrtime|randomUUID|randomBytes|setImmediate|setInterval)\(|(?<![.\w])setTimeout\(|new Date\(\)/
const IMPORT = /(?:\bfrom\s+|\bimport\s*\(?\s*)'([^']+)'/g

const root: string = process.argv[2] ?? 'src'
const problems: string[] = []
const graph = new Map<string, string[]>()

function layerOf(file: string): number {
  const [folder, ...rest] = relative(root, file).split('/')
  // Files at the top are the package's entry points.
  return rest.length === 0 ? LAYERS.length : LAYERS.indexOf(folder!)
}

function checkFile(file: string): void {
  const source = readFileSync(file, 'utf8')
  const inPlatform = LAYERS[layerOf(file)] === 'platform'
  const targets: string[] = []
  if (layerOf(file) < 0) problems.push(`${file}: its folder has no place in the layering`)
  const ambient = inPlatform ? null : AMBIENT.exec(source)
  if (ambient) problems.push(`${file}: uses ${ambient[0]}; take time and randomness from the ports`)
  for (const [, specifier = ''] of source.matchAll(IMPORT)) {
    if (specifier === 'effect') problems.push(`${file}: imports the effect barrel; import single modules`)
    if (SERVICE_CLIENTS.test(specifier) && !inPlatform) problems.push(`${file}: only platform may import ${specifier}`)
    if (!specifier.startsWith('.')) continue
    const target = join(dirname(file), specifier).replace(/\.js$/, '.ts')
    if (layerOf(target) > layerOf(file)) problems.push(`${file}: imports ${target} from a higher layer`)
    targets.push(target)
  }
  graph.set(file, targets)
}

const visited = new Set<string>()
function findCycles(file: string, path: readonly string[]): void {
  if (path.includes(file)) problems.push(`import cycle: ${[...path.slice(path.indexOf(file)), file].join(' -> ')}`)
  if (visited.has(file)) return
  visited.add(file)
  for (const target of graph.get(file) ?? []) findCycles(target, [...path, file])
}

for (const name of readdirSync(root, { recursive: true, encoding: 'utf8' })) {
  if (name.endsWith('.ts')) checkFile(join(root, name))
}
for (const file of graph.keys()) findCycles(file, [])

for (const problem of problems) console.error(problem)
console.log(`Checked the imports of ${graph.size} files: ${problems.length} problems.`)
process.exitCode = problems.length > 0 ? 1 : 0
