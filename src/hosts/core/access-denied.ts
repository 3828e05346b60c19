import type { HttpResponse, Refusal } from '../../contracts/decision.js';
import { problemOf } from '../../pipeline/responses/refusal-response.js';
import type { RefusalCode } from '../../policy/refusal-codes.js';

/** The replies that the hosts without error handling of their own send. */
const replies = new WeakMap<object, HttpResponse>();

/** What a secured function throws. Its fields are those from which the frameworks make a response. */
export class AccessDeniedError extends Error {
  override readonly name = 'AccessDeniedError';
  readonly code: RefusalCode;
  readonly status: number;
  readonly statusCode: number;
  readonly expose = true;
  /** The challenges, and `Retry-After`. */
  readonly headers: Readonly<Record<string, string>>;

  /** @internal */
  constructor(refusal: Refusal, reply: HttpResponse) {
    const { detail, status, code } = problemOf(refusal);
    super(detail);
    this.code = code;
    this.status = status;
    this.statusCode = status;
    this.headers = Object.fromEntries(
      (refusal.headers ?? []).map(({ name }) => [name, [reply.headers[name]].flat().join(', ')]),
    );
    replies.set(this, reply);
  }

  /** The refusal as the gate would send it. Hono's error handler calls this. */
  getResponse(): Response {
    return toResponse(replies.get(this) as HttpResponse);
  }
}

export function responseForError(error: unknown): HttpResponse | undefined {
  return replies.get(error as object);
}

export function toResponse({ status, headers, body }: HttpResponse): Response {
  const lines = Object.entries(headers).flatMap(([name, value]) =>
    [value].flat().map((one): [string, string] => [name, one]),
  );
  return new Response(body || null, { status, headers: lines });
}
