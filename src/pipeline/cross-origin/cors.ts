import type { Refusal } from '../../contracts/decision.js';
import type { RequestView } from '../../contracts/request-view.js';
import { type HeaderEdit, headerEdit } from '../../http/response-headers.js';
import { parseMethods } from '../../match/matcher-syntax.js';
import type { CorsConfig } from '../../policy/schema/chain.js';
import { HTTP_TOKEN, parseDuration } from '../../policy/values.js';
import { type OneOrMany, toArray } from '../../util/one-or-many.js';
import { compileOrigins, type OriginTest } from './origins.js';

const ALLOW_ORIGIN = 'access-control-allow-origin';
const ALLOW_CREDENTIALS = 'access-control-allow-credentials';

// The policy alone says who may read a response, whatever the application sends.
const BASE_EDITS: readonly HeaderEdit[] = [
  headerEdit('append', 'vary', 'Origin'),
  headerEdit('remove', ALLOW_ORIGIN),
  headerEdit('remove', ALLOW_CREDENTIALS),
];

export function isPreflight(request: RequestView): boolean {
  return (
    request.method === 'OPTIONS' &&
    request.header('origin') !== undefined &&
    request.header('access-control-request-method') !== undefined
  );
}

/** The CORS protocol of the Fetch standard. */
export class Cors {
  private readonly allowsEveryOrigin: boolean;
  private readonly allowsOrigin: OriginTest;
  /** Here and in `headers`, undefined allows whatever the preflight requests. */
  private readonly methods: readonly string[] | undefined;
  private readonly headers: readonly string[] | undefined;
  private readonly responseEdits: HeaderEdit[] = [...BASE_EDITS];
  private readonly preflightEdits: HeaderEdit[] = [
    headerEdit('append', 'vary', 'Access-Control-Request-Method, Access-Control-Request-Headers'),
  ];

  constructor({ origins, methods, headers, exposeHeaders, credentials, maxAge }: CorsConfig) {
    this.allowsEveryOrigin = toArray(origins).includes('*');
    this.allowsOrigin = this.allowsEveryOrigin ? () => true : compileOrigins(toArray(origins));
    this.methods = listUnlessWildcard(methods)?.flatMap(parseMethods);
    this.headers = listUnlessWildcard(headers)?.map((name) => name.toLowerCase());
    if (credentials) this.responseEdits.push(headerEdit('set', ALLOW_CREDENTIALS, 'true'));
    if (exposeHeaders)
      this.responseEdits.push(headerEdit('set', 'access-control-expose-headers', toArray(exposeHeaders).join(', ')));
    if (maxAge !== undefined) {
      const seconds = typeof maxAge === 'number' ? maxAge : Math.floor(parseDuration(maxAge) / 1000);
      this.preflightEdits.push(headerEdit('set', 'access-control-max-age', String(seconds)));
    }
  }

  responseHeaders(request: RequestView): readonly HeaderEdit[] {
    const origin = request.header('origin');
    if (origin === undefined || !this.allowsOrigin(origin)) return BASE_EDITS;
    return [...this.responseEdits, headerEdit('set', ALLOW_ORIGIN, this.allowsEveryOrigin ? '*' : origin)];
  }

  /** The response headers that grant a preflight, or a refusal. */
  preflight(request: RequestView): HeaderEdit[] | Refusal {
    const origin = request.header('origin') ?? '';
    const method = request.header('access-control-request-method') ?? '';
    const requestedHeaders = (request.header('access-control-request-headers') ?? '')
      .toLowerCase()
      .split(/[\s,]+/)
      .filter(Boolean);
    const unlisted = requestedHeaders.find((name) => !isListed(name, this.headers));
    if (!this.allowsOrigin(origin)) return refusal(`cors.origins does not list ${origin}`);
    if (!isListed(method, this.methods)) return refusal(`cors.methods does not list ${method}`);
    if (unlisted !== undefined) return refusal(`cors.headers does not list ${unlisted}`);
    const headers = this.headers ?? requestedHeaders;
    return [
      ...this.preflightEdits,
      headerEdit('set', 'access-control-allow-methods', (this.methods ?? [method]).join(', ')),
      ...(headers.length > 0 ? [headerEdit('set', 'access-control-allow-headers', headers.join(', '))] : []),
    ];
  }
}

function listUnlessWildcard(values: OneOrMany<string> | undefined): readonly string[] | undefined {
  return values === undefined || toArray(values).includes('*') ? undefined : toArray(values);
}

function isListed(token: string, list: readonly string[] | undefined): boolean {
  return list ? list.includes(token) : HTTP_TOKEN.test(token);
}

function refusal(reason: string): Refusal {
  return {
    code: 'cors',
    reason,
    headers: [headerEdit('remove', ALLOW_ORIGIN), headerEdit('remove', ALLOW_CREDENTIALS)],
  };
}
