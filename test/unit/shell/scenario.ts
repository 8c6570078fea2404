// A scenario is a transcript of the shell. Playing it runs its commands and gives the transcript as it came out.
//   root@moraine t> COMMAND   a command, after the prompt that the shell must show
//   < ANSWER                  answers a question of the command above
//   = NAME "JSON TEXT"        writes a file; {dir} in a command is the folder of such files
//   = NAME                    shows a file
//   # TEXT                    a comment
// Every other line is output. What went to standard error starts with "! ".
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PassThrough, Readable, Writable } from 'node:stream'
import type { Database } from '../../../src/index.js'
import { type Console, StreamConsole } from '../../../src/shell/console.js'
import { Shell } from '../../../src/shell/shell.js'

const COMMAND = /^\w+@moraine(?: [\w.]+)?> (.*)$/
const FILE = /^= (\S+)(?: (".*"))?$/

/** `fill` gives the command to run for one as it is written, just before its turn. */
export async function playScenario(
  db: Database,
  text: string,
  { hostsStore = true, json = false, fill = async (command: string) => command } = {},
) {
  let transcript = ''
  const sink = (prefix: string) =>
    new Writable({
      write(chunk, _encoding, done) {
        transcript += String(chunk).replace(/^(?=.)/gm, prefix)
        done()
      },
    })
  const output = sink('')
  const streams = { input: new PassThrough(), output, errors: sink('! '), prompts: output }
  const console: Console = new StreamConsole(streams)
  const shell = await Shell.start({ db, hostsStore, json, console })
  const dir = await mkdtemp(join(tmpdir(), 'moraine-scenario-'))
  try {
    // A step is a line that is not an answer, with the answers below it.
    for (const step of text.split(/\n(?!<)/)) {
      const [line, ...answers] = step.split('\n')
      const [, command] = COMMAND.exec(line) ?? []
      const [, name, content] = FILE.exec(line) ?? []
      if (command !== undefined) {
        transcript += `${shell.prompt.replace(/@[^ >]+/, '@moraine')}${[command, ...answers].join('\n')}\n`
        const input = Readable.from(answers.map((answer) => Buffer.from(`${answer.slice(2)}\n`)))
        const answering = new StreamConsole({ ...streams, input })
        console.readLine = (question) => answering.readLine(question)
        await shell.runText(await fill(command.replaceAll('{dir}', dir)))
      } else if (name) {
        transcript += `${line}\n`
        if (content) await writeFile(join(dir, name), JSON.parse(content).replaceAll('{dir}', dir))
        else transcript += await readFile(join(dir, name), 'utf8')
      } else if (line.startsWith('#')) transcript += `${line}\n`
    }
    return transcript.replaceAll(dir, '{dir}')
  } finally {
    await rm(dir, { recursive: true })
  }
}
