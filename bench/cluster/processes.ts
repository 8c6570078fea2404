// What Linux says of running processes.
import { readFileSync } from 'node:fs'

const TICKS_PER_SECOND = 100

/** Resident memory. A page that several processes share is divided among them. */
export function memoryMiB(pids: readonly number[]): number {
  const kibibytes = (pid: number): number =>
    Number(/^Pss:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))![1])
  return pids.reduce((sum, pid) => sum + kibibytes(pid), 0) / 1024
}

/** In user and in system mode, of all threads. */
export function processorSeconds(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ')
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND
}
