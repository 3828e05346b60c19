import type { Refusal } from '../contracts/decision.js';
import type { MechanismExchange } from '../contracts/mechanism.js';
import { bodyKind, type Fields, parseFields } from '../http/body.js';
import { isRecord } from '../util/is-record.js';

const MAX_FORM_BYTES = 16 * 1024;
export const BODY_TIMEOUT_MS = 10_000;

/** `reason` completes the sentence "The body ...". */
export function badBody(reason: string): Refusal {
  const detail = `The body ${reason}.`;
  return { code: 'bad_body', reason: detail, detail };
}

function tooLarge(limit: number): Refusal {
  const detail = `The body is larger than ${limit / 1024} KiB.`;
  return { code: 'body_too_large', reason: detail, detail };
}

const UNSUPPORTED_TYPE: Refusal = {
  code: 'unsupported_media_type',
  reason: 'the body is neither a form nor JSON in plain UTF-8',
};

/** Reads the fields of a form or a JSON object, of at most `limit` bytes. An empty body has no fields. */
export async function readFields(exchange: MechanismExchange, limit = MAX_FORM_BYTES): Promise<Fields | Refusal> {
  const { request } = exchange;
  if (Number(request.header('content-length')) > limit) return tooLarge(limit);
  const body = await exchange.peekBody(limit);
  const kind = bodyKind(request);
  if ('parsed' in body) {
    if (kind === undefined) return UNSUPPORTED_TYPE;
    return isRecord(body.parsed)
      ? new Map(Object.entries(body.parsed))
      : badBody('has been read before the gate, or is not an object');
  }
  const { bytes, isWhole } = body;
  if (bytes.length > limit) return tooLarge(limit);
  if (!isWhole) return badBody('did not arrive in time');
  if (bytes.length === 0) return new Map();
  if (kind === undefined) return UNSUPPORTED_TYPE;
  const fields = await parseFields(bytes, kind, request.header('content-type') ?? '');
  return typeof fields === 'string' ? badBody(fields) : fields;
}
