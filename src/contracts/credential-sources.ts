import { parseCookie } from 'cookie';
import { joinLines } from '../http/headers.js';
import { bareQueryName } from '../http/query.js';
import { quoteRegex } from '../match/regex.js';
import type { RequestView } from './request-view.js';

/**
 * A header, cookie or query parameter in which a mechanism looks for its credential. The gate reads the credential
 * there, and removes it before the application sees the request unless it was accepted.
 */
export interface CredentialSource {
  /** Names the location, as in `header x-api-key`. Equal for sources that share one, as Basic and Bearer do. */
  readonly place: string;
  /** The `Authorization` scheme, in lower case. */
  readonly scheme?: string;
  /** Whether browsers send the credential by themselves, as they do a cookie. Such requests are checked for CSRF. */
  readonly ambient: boolean;
  /** Whether the credential is withheld from the application even when it is accepted. */
  readonly secret?: boolean;
  /** The credential, or undefined if the request has none here. */
  read(request: RequestView): string | undefined;
  /** Removes the credential and its lookalikes. */
  remove(request: RequestView): void;
  /** Keeps the credential, but removes duplicates and other spellings that the application could read in its place. */
  removeLookalikes(request: RequestView): void;
}

/** RFC 9110 §11.6.2: `Authorization: <scheme> <credential>`, the scheme in any letter case. */
export function authorizationSource(scheme: string, ambient = false): CredentialSource {
  const prefix = new RegExp(`^${scheme}(?:[ \\t]+|$)`, 'i');
  const plainPrefix = `${scheme} `;
  // Applications often strip the scheme without checking it, so only a well-formed header of another scheme may stay.
  const otherScheme = new RegExp(`^(?!${scheme})[\\w.+-]+ +\\S`, 'i');
  const schemeWithin = new RegExp(`${scheme}\\s`, 'i');
  return {
    place: 'header authorization',
    scheme: scheme.toLowerCase(),
    ambient,
    read(request) {
      const value = joinLines(request.headers.authorization);
      if (value === undefined) return undefined;
      const start = value.startsWith(plainPrefix) ? plainPrefix.length : prefix.exec(value)?.[0].length;
      return start === undefined ? undefined : value.slice(start).trim();
    },
    remove(request) {
      const value = request.header('authorization');
      if (value !== undefined && (!otherScheme.test(value) || schemeWithin.test(value)))
        request.removeHeader('authorization');
    },
    removeLookalikes() {},
  };
}

/** The credential in the first source that has one. */
export function readCredential(
  credentialSources: readonly CredentialSource[],
  request: RequestView,
): string | undefined {
  return credentialSources
    .map((credentialSource) => credentialSource.read(request))
    .find((credential) => credential !== undefined);
}

/** The whole value of a header. */
export function headerSource(headerName: string): CredentialSource {
  const name = headerName.toLowerCase();
  return {
    place: `header ${name}`,
    ambient: false,
    read: (request) => request.header(name),
    remove: (request) => request.removeHeader(name),
    removeLookalikes: (request) => request.removeLookalikes(name),
  };
}

/** A cookie. Of several with this name, the first is read. */
export function cookieSource(name: string): CredentialSource {
  const exact = new RegExp(`^[ \\t]*${quoteRegex(name)}[ \\t]*=`);
  // Some cookie parsers ignore letter case, or also split at commas and blanks.
  const lookalike = new RegExp(`(^|[\\s,])${quoteRegex(name)}\\s*=`, 'i');
  const keepFirst = (request: RequestView, count: number): void => {
    const pairs = request.header('cookie')?.split(';') ?? [];
    let seen = 0;
    const remaining = pairs.filter((pair) => (exact.test(pair) ? ++seen <= count : !lookalike.test(pair)));
    if (remaining.length === pairs.length) return;
    const rest = remaining.join(';').trim();
    if (rest === '') request.removeHeader('cookie');
    else request.setHeader('cookie', rest);
  };
  return {
    place: `cookie ${name}`,
    ambient: true,
    read(request) {
      const header = request.header('cookie');
      // An empty cookie, as a logout leaves behind, counts as absent.
      return (header?.includes(name) && parseCookie(header)[name]) || undefined;
    },
    remove: (request) => keepFirst(request, 0),
    removeLookalikes: (request) => keepFirst(request, 1),
  };
}

/** A query parameter. Of several with this name, the first is read. */
export function querySource(name: string): CredentialSource {
  const keepFirst = (request: RequestView, count: number): void => {
    let seen = 0;
    const isLookalike = (other: string): boolean => bareQueryName(other).toLowerCase() === name.toLowerCase();
    request.filterQuery((other) => (other === name ? ++seen <= count : !isLookalike(other)));
  };
  return {
    place: `query ${name}`,
    ambient: false,
    read: (request) => request.query.get(name) ?? undefined,
    remove: (request) => keepFirst(request, 0),
    removeLookalikes: (request) => keepFirst(request, 1),
  };
}
