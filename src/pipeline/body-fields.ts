import { isUtf8 } from 'node:buffer';
import { MIMEType } from 'node:util';
import type { Refusal } from '../contracts/decision.js';
import type { MechanismExchange } from '../contracts/mechanism.js';
import type { RequestView } from '../contracts/request-view.js';
import { isRecord } from '../util/is-record.js';

/** A field that was sent twice is a list. */
export type Fields = ReadonlyMap<string, unknown>;

const MAX_FORM_BYTES = 16 * 1024;
export const BODY_TIMEOUT_MS = 10_000;

const KINDS = {
  'application/json': 'json',
  'application/x-www-form-urlencoded': 'form',
  'multipart/form-data': 'multipart',
} as const;

export function bodyKind(request: RequestView): 'json' | 'form' | 'multipart' | undefined {
  try {
    const { essence, params } = new MIMEType(request.header('content-type') ?? '');
    const isPlain = /^(identity)?$/i.test(request.header('content-encoding') ?? '');
    return isPlain && /^utf-?8$/i.test(params.get('charset') ?? 'utf-8')
      ? KINDS[essence as keyof typeof KINDS]
      : undefined;
  } catch {
    return undefined;
  }
}

export function badBody(fault: string): Refusal {
  const detail = `The body ${fault}.`;
  return { code: 'bad_body', reason: detail, detail };
}

function tooLarge(limit: number): Refusal {
  const detail = `The body is larger than ${limit / 1024} KiB.`;
  return { code: 'body_too_large', reason: detail, detail };
}

const ODD_TYPE: Refusal = {
  code: 'unsupported_media_type',
  reason: 'the body is neither a form nor JSON in plain UTF-8',
};

/** The fields of a form or a JSON object. No body is no fields. */
export async function readFields(exchange: MechanismExchange, limit = MAX_FORM_BYTES): Promise<Fields | Refusal> {
  const { request } = exchange;
  if (Number(request.header('content-length')) > limit) return tooLarge(limit);
  const body = await exchange.peekBody(limit);
  const kind = bodyKind(request);
  if ('parsed' in body) {
    if (kind === undefined) return ODD_TYPE;
    return isRecord(body.parsed)
      ? new Map(Object.entries(body.parsed))
      : badBody('has been read before the gate, or is no object');
  }
  const { bytes, isWhole } = body;
  if (bytes.length > limit) return tooLarge(limit);
  if (!isWhole) return badBody('did not arrive in time');
  if (bytes.length === 0) return new Map();
  if (kind === undefined) return ODD_TYPE;
  if (!isUtf8(bytes)) return badBody('is not UTF-8');
  try {
    if (kind === 'multipart') {
      const headers = { 'content-type': request.header('content-type') ?? '' };
      return collected(await new Response(bytes, { headers }).formData());
    }
    const text = new TextDecoder().decode(bytes);
    if (kind === 'form') {
      // URLSearchParams would put U+FFFD for a broken escape, so that different passwords became one.
      decodeURIComponent(text.replace(/%(?![0-9a-f]{2})/gi, ''));
      return collected(new URLSearchParams(text));
    }
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? new Map(Object.entries(value)) : badBody('is no JSON object');
  } catch {
    return badBody(kind === 'json' ? 'is not valid JSON' : 'is not a valid form in UTF-8');
  }
}

function collected(pairs: Iterable<readonly [string, unknown]>): Fields {
  const fields = new Map<string, unknown>();
  for (const [name, value] of pairs) fields.set(name, fields.has(name) ? [] : value);
  return fields;
}

export function textField(fields: Fields, name: string): string | undefined {
  const value = fields.get(name);
  return typeof value === 'string' ? value : undefined;
}
