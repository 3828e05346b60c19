import * as z from 'zod';
import { type Claims, claimAt } from '../../policy/claim-path.js';
import { notEmpty, oneOrManyNonEmpty, text } from '../../policy/schema/builders.js';
import { unverifiedBy } from '../../policy/unverified.js';
import { toArray } from '../../util/one-or-many.js';

/** The `require` policy key: for each claim name or dotted path, the values of which the caller must have one. */
export const requiredClaims = notEmpty(
  z.record(text, oneOrManyNonEmpty(z.union([text, z.number(), z.boolean()]))),
  'mapping',
  'Name a claim and its value, as in { hd: example.com }, or remove the key.',
);

export type RequiredClaims = z.output<typeof requiredClaims>;

/**
 * The reason to reject a caller who lacks a required claim. Values are compared as text, since providers differ in
 * whether they quote `true` or a number. The reason does not quote the caller's value, which may be personal data.
 */
export function unmetRequirement(
  claims: Claims,
  required: RequiredClaims | undefined,
  read = (path: string): unknown => claimAt(claims, path),
): string | undefined {
  if (required === undefined) return undefined;
  for (const [path, wanted] of Object.entries(required)) {
    const values = toArray(read(path)).flatMap((value) => (isScalar(value) ? String(value) : []));
    const match = values.find((value) => toArray(wanted).some((one) => String(one) === value));
    if (match === undefined)
      return `its ${path} claim ${values.length === 0 ? 'is missing' : 'has no value that `require` lists'}`;
    const flag = unverifiedBy(claims, path, match);
    if (flag !== undefined) return `its ${path} claim does not count for \`require\`, since ${flag} is false`;
  }
  return undefined;
}

function isScalar(value: unknown): boolean {
  return typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
}
