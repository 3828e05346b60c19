import { X509Certificate } from 'node:crypto';
import * as z from 'zod';
import { parseRange } from '../../match/address.js';
import { ParseError } from '../../util/parse-error.js';
import {
  checkEditableHeader,
  checkHeaderName,
  checkHeaderValue,
  DURATION_FIX,
  parseDuration,
  parsePem,
  parsePort,
  parseTimeout,
} from '../values.js';

// The schemas only validate and never transform, so a policy stays the data that was written. A schema's custom `error`
// text becomes the finding's `fix`.

export const KNOWN_KEYS_PREFIX = 'Known keys: ';

/** An object that refuses unknown keys. */
export function strictObject<Shape extends z.core.$ZodLooseShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys' ? `${KNOWN_KEYS_PREFIX}${Object.keys(shape).join(', ')}.` : undefined,
  });
}

/** A `ParseError` about one key of the object that is being checked. The finding points at that key. */
export class KeyParseError extends ParseError {
  readonly path: readonly string[];

  constructor(path: string | readonly string[], message: string, fix: string) {
    super(message, fix);
    this.path = [path].flat();
  }
}

/** For a key that is required unless another supplies it, which a schema alone cannot say. */
export class MissingKeyError extends KeyParseError {
  constructor(key: string, fix: string) {
    super(key, `\`${key}\` is missing.`, fix);
  }
}

/** Adds a check that throws a `ParseError`: usually the parser that will later read the value. */
export function withCheck<Schema extends z.ZodType>(
  schema: Schema,
  check: (value: z.output<Schema>) => unknown,
): Schema {
  return schema.superRefine((value, context) => {
    try {
      check(value);
    } catch (error) {
      if (!(error instanceof ParseError)) throw error;
      const path = error instanceof KeyParseError ? [...error.path] : [];
      const params = { fix: error.fix, isMissing: error instanceof MissingKeyError };
      context.addIssue({ code: 'custom', path, message: error.message, params });
    }
  });
}

type OneOrManySchema<Item extends z.ZodType> = z.ZodUnion<readonly [Item, z.ZodReadonly<z.ZodArray<Item>>]>;

/** A single item, or a list that may be empty. */
export function oneOrMany<Item extends z.ZodType>(item: Item): OneOrManySchema<Item> {
  return z.union([item, z.array(item).readonly()]);
}

/** Like `oneOrMany`, but refuses an empty list, for keys where "none" could be read as "all". */
export function oneOrManyNonEmpty<Item extends z.ZodType>(item: Item): OneOrManySchema<Item> {
  return z.union([item, z.array(item).min(1).readonly()]);
}

/** Refuses `{}`, which has no conditions and so would match or admit everything. */
export function notEmpty<Schema extends z.ZodType<object>>(schema: Schema, label: string, fix: string): Schema {
  return withCheck(schema, (value) => {
    if (Object.keys(value).length === 0) throw new ParseError(`${label} is empty.`, fix);
  });
}

/**
 * Refuses a key whose value is `undefined`, since a typo in code must not widen a matcher or an access. zod's
 * `exactOptional` does the same, but runs the schema of every absent key.
 */
export function withoutUndefined<Value extends object>(
  schema: z.ZodType<{ [Key in keyof Value]?: Value[Key] | undefined }>,
): z.ZodType<Value, Value> {
  return withCheck(schema, (value) => {
    const key = Object.keys(value).find((name) => Reflect.get(value, name) === undefined);
    if (key !== undefined)
      throw new KeyParseError(key, `\`${key}\` is missing its value.`, 'Give it one, or remove the key.');
  }) as z.ZodType<Value, Value>;
}

export function checkExactlyOneKey(value: object, keys: readonly string[]): void {
  const presentKeys = keys.filter((key) => Reflect.get(value, key) !== undefined);
  if (presentKeys.length === 1) return;
  const message =
    presentKeys.length === 0
      ? `One of ${keys.join(', ')} is needed.`
      : `${presentKeys.join(' and ')} exclude each other.`;
  throw new ParseError(message, `Give exactly one of ${keys.join(', ')}.`);
}

export function fn<Signature>(): z.ZodCustom<Signature, Signature> {
  const params = { expected: 'a function', fix: 'Functions can be given in a JavaScript or TypeScript policy only.' };
  return z.custom<Signature>((value) => typeof value === 'function', { params });
}

/** A record whose keys are checked too. A bad key is reported at its line. */
export function recordWithCheckedKeys<Value extends z.ZodType>(
  checkKey: (key: string) => unknown,
  value: Value,
): z.ZodRecord<z.ZodString, Value> {
  return z.record(withCheck(z.string(), checkKey), value);
}

export const text = z.string().min(1);
export const names = oneOrMany(text);
export const duration = withCheck(z.string(DURATION_FIX), parseDuration);
/** A duration from 1 ms to ten years, for how long something stays valid. */
export const lifespan = withCheck(z.string(DURATION_FIX), (value) => {
  const milliseconds = parseDuration(value);
  if (milliseconds === 0 || milliseconds > parseDuration('3650d'))
    throw new ParseError(
      `${value} is not usable here, since it is out of range.`,
      'Give a duration between 1ms and 3650d.',
    );
});
export const timeout = withCheck(z.string(DURATION_FIX), parseTimeout);
export const port = withCheck(z.union([z.number(), z.string()]), parsePort);
export const addressRange = withCheck(z.string(), parseRange);
export const pem = withCheck(z.string(), parsePem);
export const headerName = withCheck(z.string(), checkHeaderName);
export const headerValue = withCheck(z.string(), checkHeaderValue);
export const editableHeaders = recordWithCheckedKeys(checkEditableHeader, headerValue);

/** The keys that grant roles, authorities, scopes and claims to a user, an API key or a client. */
export const grants = {
  roles: names.optional(),
  authorities: names.optional(),
  scopes: names.optional(),
  claims: z.record(z.string(), z.unknown()).optional(),
};

/** The path of an endpoint. Its characters need no escaping in HTML or in a proxy's configuration. */
export const plainPath = withCheck(z.string(), (value) => {
  if (/^(\/|(\/(?!\.\.?(\/|$))[\w.~-]+)+\/?)$/.test(value)) return;
  throw new ParseError(
    `"${value}" is not a plain path.`,
    'Write one like /account/login: letters, digits and -._~, with no query.',
  );
});

/** The first certificate of a PEM text. */
export function parseCertificate(value: string): X509Certificate {
  const text = parsePem(value);
  try {
    return new X509Certificate(text);
  } catch {
    throw new ParseError(
      'The PEM text is not a certificate.',
      'Copy it whole, from BEGIN CERTIFICATE to END CERTIFICATE.',
    );
  }
}

export const certificate = withCheck(z.string(), parseCertificate);
