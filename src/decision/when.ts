import { headerValue } from '../http/headers.js';
import type { RequestInfo } from '../match/request.js';
import type { AccessContext } from '../policy/access-schema.js';
import { IDENTITY_FIELDS, parseExpression } from '../policy/expression.js';
import { raise } from './eventually.js';

const NO_IDENTITY = new Error('the caller is anonymous');

// To ask about the identity of the anonymous fails, even with `has`, so that it cannot be negated into a pass.
const NOBODY = { anonymous: true };
for (const field of IDENTITY_FIELDS) {
  Object.defineProperty(NOBODY, field, { enumerable: true, get: () => raise(NO_IDENTITY) });
}

/** Gives the expression's value, or undefined when it asks about an identity that the caller does not have. */
export function compileWhen(source: string): (context: AccessContext) => unknown {
  const { reads, evaluate } = parseExpression(source);
  return ({ principal, request, params, body, args }) => {
    try {
      return evaluate({
        principal: principal.anonymous ? NOBODY : { ...principal, claims: readable(principal.claims) },
        params,
        request: reads.has('request') ? describeRequest(request) : undefined,
        body: reads.has('body') ? readable(body) : undefined,
        args: reads.has('args') ? readable(args) : undefined,
      });
    } catch (error) {
      if (error === NO_IDENTITY) return undefined;
      const { code, summary, node } = error as Failure;
      // The library's words may quote a caller's data, so only a field that the expression itself names is passed on.
      const cause = code === 'no_such_key' && node?.op === '.' ? summary : (code ?? 'an error');
      throw new Error(`${cause}, in: ${source}`);
    }
  };
}

interface Failure {
  readonly code?: string;
  readonly summary?: string;
  readonly node?: { readonly op: string };
}

function describeRequest({ method, path, query, headers, host, port, ip, secure }: RequestInfo): object {
  const values = new Map<string, string>();
  // Applications disagree on which value of a repeated parameter counts, so the expression sees them all.
  for (const [name, value] of query) values.set(name, values.has(name) ? `${values.get(name)},${value}` : value);
  return {
    method,
    path,
    query: values,
    headers: new Map(Object.keys(headers).map((name) => [name, headerValue(headers, name)])),
    host,
    port: port === undefined ? undefined : BigInt(port),
    ip,
    secure,
  };
}

/** The library reads plain data only. Fields are converted when read, since an argument may be a large graph. */
function readable(value: unknown): unknown {
  if (Array.isArray(value) || value instanceof Set) return Array.from(value, readable);
  const isKnown = value instanceof Date || value instanceof Uint8Array || value instanceof Map;
  if (typeof value !== 'object' || value === null || isKnown) return value;
  const plain = {};
  for (const key of new Set([...Object.keys(value), ...gettersOf(value)])) {
    if (key !== 'constructor')
      Object.defineProperty(plain, key, { enumerable: true, get: () => readable(Reflect.get(value, key)) });
  }
  return plain;
}

function gettersOf(value: object): string[] {
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype === null || prototype === Object.prototype) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype)).flatMap(([key, { get }]) => (get ? key : []));
  return [...own, ...gettersOf(prototype)];
}
