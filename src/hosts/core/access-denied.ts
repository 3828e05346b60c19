import type { HttpResponse, Refusal } from '../../contracts/decision.js';
import { problemOf } from '../../pipeline/responses/refusal-response.js';
import type { RefusalCode } from '../../policy/refusal-codes.js';

/** The response for each error, for the hosts that have no error handling of their own. */
const responses = new WeakMap<object, HttpResponse>();

/**
 * Thrown by a secured function when its access does not admit the caller. It has the fields from which the frameworks'
 * default error handlers make a response.
 */
export class AccessDeniedError extends Error {
  /** Always `'AccessDeniedError'`. */
  override readonly name = 'AccessDeniedError';
  /** The refusal code, such as `unauthenticated` or `forbidden`. */
  readonly code: RefusalCode;
  /** The HTTP status of the refusal, such as 401 or 403. */
  readonly status: number;
  /** The same as `status`, under the name that Fastify and Nest read. */
  readonly statusCode: number;
  /** Tells Koa that the message is safe to send to the client. */
  readonly expose = true;
  /** The `WWW-Authenticate` challenges and `Retry-After`, where they apply. */
  readonly headers: Readonly<Record<string, string>>;

  /** @internal */
  constructor(refusal: Refusal, response: HttpResponse) {
    const { detail, status, code } = problemOf(refusal);
    super(detail);
    this.code = code;
    this.status = status;
    this.statusCode = status;
    this.headers = Object.fromEntries(
      (refusal.headers ?? []).map(({ name }) => [name, [response.headers[name]].flat().join(', ')]),
    );
    responses.set(this, response);
  }

  /**
   * Returns the refusal as the gate would send it. Hono's default error handler calls this.
   *
   * @example
   * ```ts
   * import { AccessDeniedError } from 'gatechain/context';
   *
   * const onError = (error: unknown) =>
   *   error instanceof AccessDeniedError ? error.getResponse() : new Response(null, { status: 500 });
   * ```
   */
  getResponse(): Response {
    return toResponse(responses.get(this) as HttpResponse);
  }
}

export function responseForError(error: unknown): HttpResponse | undefined {
  return responses.get(error as object);
}

export function toResponse({ status, headers, body }: HttpResponse): Response {
  const lines = Object.entries(headers).flatMap(([name, value]) =>
    [value].flat().map((line): [string, string] => [name, line]),
  );
  return new Response(body || null, { status, headers: lines });
}
