// How the bus's subjects travel on NATS. NATS checks the subject of a message against the sender's permissions, but not
// its reply subject. So a request names its caller in the subject, and is answered only in that caller's inbox.

const CALLER_TOKEN_INDEX = 3

/** A caller is the first token of an inbox, such as `_INBOX_alice`. */
export function callerOfInbox(inbox: string): string {
  return inbox.split('.', 1)[0]!
}

export function requestSubject(instance: string, caller: string, subject: string): string {
  return `moraine.${instance}.~by.${caller}.${subject}`
}

export function callerOfRequest(wireSubject: string): string | undefined {
  return wireSubject.split('.')[CALLER_TOKEN_INDEX]
}

export function broadcastSubject(instance: string, subject: string): string {
  return `moraine.${instance}.${subject}`
}

export function logSubject(instance: string, log: string): string {
  return `moraine.${instance}.~log.${log}`
}

/** Servers keep it. No confined client can name it. */
export const INBOX_PREFIX_DEFAULT = '_INBOX'
