export type HeaderMap = Readonly<Record<string, string | string[] | undefined>>;

/** Node's server drops the headers after the 1,000th without an error. Browsers send about 20. */
export const MAX_HEADERS = 500;

/** The value of the header with this lower-case name. Repeated lines are joined with commas (RFC 9110 §5.3). */
export function headerValue(headers: HeaderMap, name: string): string | undefined {
  return joinLines(headers[name]);
}

/** For the headers that every request needs: V8 reads `headers.host` several times faster than `headers[name]`. */
export function joinLines(value: HeaderMap[string]): string | undefined {
  if (typeof value === 'string') return value;
  return Array.isArray(value) ? value.join(', ') : undefined;
}

/** A header name as servers that follow CGI see it: to them `x_auth.user` is `x-auth-user`. */
export function cgiHeaderName(lowerName: string): string {
  return lowerName.replace(/[^a-z0-9-]/g, '-');
}

/** The names of the other headers that a CGI-style server would take for this one. */
export function lookalikesOf(name: string, headers: HeaderMap): string[] {
  if (!/[^a-z0-9]/.test(name)) return [];
  return Object.keys(headers).filter(
    (other) => other.length === name.length && other !== name && cgiHeaderName(other) === cgiHeaderName(name),
  );
}

/** Whether a header was sent more than once. Node shows some repeats only in `rawHeaders`, its flat list of lines. */
export function isRepeated(name: string, value: HeaderMap[string], rawHeaders: readonly string[] | undefined): boolean {
  if (rawHeaders === undefined || value === undefined) return Array.isArray(value);
  let count = 0;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const other = rawHeaders[at] as string;
    if (other.length === name.length && other.toLowerCase() === name) count++;
  }
  return count > 1;
}

export function countHeaderLines(headers: HeaderMap, rawHeaders: readonly string[] | undefined): number {
  return rawHeaders?.length ? rawHeaders.length / 2 : Object.values(headers).flat().length;
}
