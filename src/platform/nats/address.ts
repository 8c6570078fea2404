const PORT_DEFAULT = 4222

/** `server` is a host and a port, with or without a scheme. */
export function addressOf(server: string): { readonly host: string; readonly port: number } {
  const { hostname, port } = new URL(`nats://${server.replace(/^\w+:\/\//, '')}`)
  return { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port) || PORT_DEFAULT }
}
