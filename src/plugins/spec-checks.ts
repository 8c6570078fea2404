// Checks what a plug-in's author hands to a `define` function, so that a slip shows where it was made.
import * as is from '../base/value-checks.js'

const CONFIGURABLE = { create: is.callable, options: is.properties }

/** The first member is required. */
function spec(members: Readonly<Record<string, is.Check>>): is.Check {
  return is.shape(members, { required: Object.keys(members).slice(0, 1), tolerates: isOwnState })
}

/** A spec may keep state and helpers beside its members, if its methods can reach them. */
function isOwnState(name: string, value: Record<string, unknown>): boolean {
  if (!is.isPlain(value)) return true
  return Object.values(value).some(
    (member) => typeof member === 'function' && String(member).includes(name) && /\bthis\b/.test(String(member)),
  )
}

export const SPEC_CHECKS = {
  iterator: spec(CONFIGURABLE),
  filter: spec(CONFIGURABLE),
  combiner: spec(CONFIGURABLE),
  'row filter': spec(CONFIGURABLE),
  'row encoder': spec(CONFIGURABLE),
  transformer: spec({ ...CONFIGURABLE, keeps: is.oneOf(['row', 'family', 'qualifier', 'visibility']) }),
  constraint: spec({ check: is.callable }),
  formatter: spec({ format: is.callable, interpret: is.callable }),
  balancer: spec({ balance: is.callable }),
  'compaction strategy': spec({ choose: is.callable }),
  authenticator: spec({ authenticate: is.callable }),
  authorizor: spec({ authorizations: is.callable }),
  'permission handler': spec({ has: is.callable }),
} as const
