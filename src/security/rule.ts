import type { Caller } from './caller.js'

/** Throws unless the caller may make the request. */
export type Rule<Request> = (caller: Caller, request: Request) => void

/** What a rule reads of its request. */
export type Inspected<Of> = Of extends Rule<infer Request> ? Request : never

export function anyUser(): void {}

export function serversOnly(caller: Caller): void {
  if (!caller.isServer) throw caller.denied('Only servers may do this')
}

export function administrator(caller: Caller): void {
  caller.requireSystem('SYSTEM')
}

/** The one place where a request is permitted. What has no rule is refused, to servers too. */
export function enforce(
  rules: Readonly<Record<string, Rule<never>>>,
  name: string,
  caller: Caller,
  request: unknown,
): void {
  if (!Object.hasOwn(rules, name)) throw caller.denied(`${name} declares no permission`)
  if (!caller.isServer) rules[name]!(caller, request as never)
}
