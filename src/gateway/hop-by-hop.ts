/** RFC 9110 §7.6.1: headers that describe one connection, and are not forwarded. */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]);

const NONE: readonly string[] = [];

// These headers are meant for every recipient, so they are kept even if `Connection` names them.
const END_TO_END = /^(host|content-length|authorization|cookie|origin|sec-.*|forwarded|x-forwarded-.*)$/;

/** The further headers that a `Connection` header declares to be hop-by-hop. */
export function hopByHopNamesIn(connection: string | undefined): readonly string[] {
  if (connection === undefined || connection === 'keep-alive') return NONE;
  return connection
    .toLowerCase()
    .split(',')
    .map((name) => name.trim())
    .filter((name) => !HOP_BY_HOP.has(name) && !END_TO_END.test(name));
}
