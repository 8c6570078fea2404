// Clients may use only the subjects under `public`. A server's subjects name its incarnation, so a request can never
// reach a successor that happens to have the same name.

export const PUBLIC_PREFIX = 'public.'

/** Served by every master and tablet server. */
export const DIRECTORY_SUBJECT = 'public.directory'

/** Gives root's token to whoever asks. Only an embedded store serves it, on a bus that its folder's mode guards. */
export const OWNER_TOKEN_SUBJECT = 'public.owner-token'

/** A hint to the master that some tablet's row has changed. */
export const TABLETS_CHANGED_SUBJECT = 'internal.tablets-changed'

/** Tells masters and collectors, standbys too, that the cluster has stopped. */
export const CLUSTER_STOPPED_SUBJECT = 'internal.cluster-stopped'

export function publicSubject(member: string): string {
  return `public.member.${member}`
}

/** Served by every process, standbys too. */
export function statusSubject(member: string): string {
  return `internal.status.${member}`
}

/** Tells monitors that the process is ending on purpose. */
export function farewellSubject(member: string): string {
  return `internal.farewell.${member}`
}

export function internalSubject(member: string): string {
  return `internal.member.${member}`
}
