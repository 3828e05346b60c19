const ABSOLUTE_FORM = /^https?:\/\/((?:[\w.-]+|\[[0-9a-f:.]+\])(?::\d*)?)(?=[/?]|$)/i;

/**
 * The path and query of a request target (RFC 9112 §3.2), or undefined when it has no path.
 * URL parsers disagree on where an odd authority ends, so only a plain one is read.
 */
export function originForm(target: string): string | undefined {
  if (target.startsWith('/')) return target;
  const origin = ABSOLUTE_FORM.exec(target)?.[0];
  if (origin === undefined) return undefined;
  const rest = target.slice(origin.length);
  return rest.startsWith('/') ? rest : `/${rest}`;
}

/** The host and port that a target in absolute form names. */
export function authorityIn(target: string): string | undefined {
  return target.startsWith('/') ? undefined : ABSOLUTE_FORM.exec(target)?.[1];
}

export function pathOf(target: string): string {
  const queryStart = target.indexOf('?');
  return queryStart < 0 ? target : target.slice(0, queryStart);
}

/** The query with its `?`, or the empty string. */
export function searchOf(target: string): string {
  const queryStart = target.indexOf('?');
  return queryStart < 0 ? '' : target.slice(queryStart);
}
