import { isUtf8 } from 'node:buffer';
import { MIMEType } from 'node:util';
import { isRecord } from '../util/is-record.js';
import { type HeaderMap, headerValue } from './headers.js';

/** The fields of a form or a JSON object. A repeated form field becomes an empty array, so neither value is used. */
export type Fields = ReadonlyMap<string, unknown>;

type BodyKind = 'json' | 'form' | 'multipart';

const KINDS = {
  'application/json': 'json',
  'application/x-www-form-urlencoded': 'form',
  'multipart/form-data': 'multipart',
} as const;

/** Undefined for any other media type, for a charset other than UTF-8, and for a compressed body. */
export function bodyKind({ headers }: { readonly headers: HeaderMap }): BodyKind | undefined {
  try {
    const { essence, params } = new MIMEType(headerValue(headers, 'content-type') ?? '');
    const isUncompressed = /^(identity)?$/i.test(headerValue(headers, 'content-encoding') ?? '');
    return isUncompressed && /^utf-?8$/i.test(params.get('charset') ?? 'utf-8')
      ? KINDS[essence as keyof typeof KINDS]
      : undefined;
  } catch {
    return undefined;
  }
}

/** For a malformed body, returns a reason that completes the sentence "The body ...". */
export async function parseFields(bytes: Buffer, kind: BodyKind, contentType: string): Promise<Fields | string> {
  if (!isUtf8(bytes)) return 'is not UTF-8';
  try {
    if (kind === 'multipart') {
      const headers = { 'content-type': contentType };
      return toFields(await new Response(bytes, { headers }).formData());
    }
    const text = new TextDecoder().decode(bytes);
    if (kind === 'form') {
      // URLSearchParams turns a broken escape into U+FFFD, which would make different passwords equal.
      decodeURIComponent(text.replace(/%(?![0-9a-f]{2})/gi, ''));
      return toFields(new URLSearchParams(text));
    }
    const value: unknown = JSON.parse(text);
    return isRecord(value) ? new Map(Object.entries(value)) : 'is not a JSON object';
  } catch {
    return kind === 'json' ? 'is not valid JSON' : 'is not a valid form in UTF-8';
  }
}

function toFields(pairs: Iterable<readonly [string, unknown]>): Fields {
  const fields = new Map<string, unknown>();
  for (const [name, value] of pairs) fields.set(name, fields.has(name) ? [] : value);
  return fields;
}

export function textField(fields: Fields, name: string): string | undefined {
  const value = fields.get(name);
  return typeof value === 'string' ? value : undefined;
}
