// Builds and runs the Java programs in this folder, against the Apache Accumulo release that pom.xml names.
import { type ChildProcessByStdio, spawn, spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
} from 'node:fs'
import { delimiter, join } from 'node:path'
import type { Readable, Writable } from 'node:stream'
import { fileURLToPath } from 'node:url'

const HERE: string = fileURLToPath(new URL('.', import.meta.url))
const CACHE: string = fileURLToPath(new URL('../../.cache/accumulo', import.meta.url))
const LOG_SETTINGS = 'log4j2.properties'
const JDK = 'a JDK of version 17 or later ("apt-get install default-jdk-headless")'
const TOOLS = { java: JDK, javac: JDK, mvn: 'Maven ("apt-get install maven")' } as const

export type JavaProcess = ChildProcessByStdio<Writable, Readable, null>

/** What must be installed first, as a sentence. Undefined if nothing is missing. */
export function missingJavaTool(): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter)
  const missing = Object.entries(TOOLS).find(([tool]) => !folders.some((folder) => existsSync(join(folder, tool))))
  return missing && `Running Apache Accumulo needs ${missing[1]}: there is no ${missing[0]} on PATH.`
}

/** Fetches Accumulo and compiles the programs, unless that is done already. Gives the class path. */
export function buildJava(): string {
  const missing = missingJavaTool()
  if (missing) throw new Error(missing)
  const resolved = cached('libraries', ['pom.xml'], (folder) => {
    maven('dependency:build-classpath', `-Dmdep.outputFile=${join(folder, 'classpath')}`)
  })
  const libraries = readFileSync(join(resolved, 'classpath'), 'utf8').trim()
  const sources = readdirSync(HERE).filter((name) => name.endsWith('.java'))
  const classes = cached('classes', ['pom.xml', LOG_SETTINGS, ...sources], (folder) => {
    const files = sources.map((name) => join(HERE, name))
    run('javac', ['-proc:none', '-encoding', 'UTF-8', '-cp', libraries, '-d', folder, ...files])
    copyFileSync(join(HERE, LOG_SETTINGS), join(folder, LOG_SETTINGS))
  })
  return classes + delimiter + libraries
}

/** Compiles the memory maps that Accumulo uses in production, which come as C++ source. Gives the library's folder. */
export function buildNativeMaps(): string {
  const version = /accumulo-minicluster<\/artifactId>\s*<version>(.+)</.exec(
    readFileSync(join(HERE, 'pom.xml'), 'utf8'),
  )![1]
  return cached('native', ['pom.xml'], (folder) => {
    maven(
      'dependency:copy',
      `-Dartifact=org.apache.accumulo:accumulo-native:${version}:tar.gz`,
      `-DoutputDirectory=${folder}`,
    )
    run('tar', ['-xzf', join(folder, `accumulo-native-${version}.tar.gz`), '--strip-components=1', '-C', folder])
    run('make', ['-C', folder])
  })
}

/** Starts a main class, with pipes to its input and output. Its errors go to ours. */
export function startJava(
  mainClass: string,
  args: readonly string[],
  jvmFlags: readonly string[] = [],
  variables: NodeJS.ProcessEnv = {},
): JavaProcess {
  const env = { ...process.env, ...variables, CLASSPATH: buildJava() }
  return spawn('java', ['-Dlog.level=error', ...jvmFlags, mainClass, ...args], {
    env,
    stdio: ['pipe', 'pipe', 'inherit'],
  })
}

/** A folder that is named after its inputs' contents, and appears only when it is whole. */
function cached(name: string, inputs: readonly string[], fill: (folder: string) => void): string {
  const hash = createHash('sha256')
  for (const input of inputs.toSorted()) hash.update(input).update(readFileSync(join(HERE, input)))
  const folder = join(CACHE, `${name}-${hash.digest('hex').slice(0, 16)}`)
  if (existsSync(folder)) return folder
  mkdirSync(CACHE, { recursive: true })
  const draft = mkdtempSync(join(CACHE, 'draft-'))
  try {
    fill(draft)
    if (!existsSync(folder)) renameSync(draft, folder)
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
  return folder
}

function maven(...args: readonly string[]): void {
  run('mvn', ['--batch-mode', '--quiet', '--file', join(HERE, 'pom.xml'), ...args])
}

function run(tool: string, args: readonly string[]): void {
  const { status, stdout, stderr, error } = spawnSync(tool, args, { encoding: 'utf8' })
  if (status !== 0) throw new Error(`${tool} failed:\n${error?.message ?? stdout + stderr}`)
}
