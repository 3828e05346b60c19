import * as z from 'zod';
import { checked, duration, exactlyOne, KeyMistake, oneOrMore, strict, text } from '../../policy/schema/builders.js';
import { parseOutsideUrl } from '../../policy/values.js';
import { many } from '../../util/one-or-many.js';
import { Mistake } from '../../util/parse-error.js';
import { claimMapping } from '../shared/claims.js';
import { from, kind } from '../shared/from.js';
import { ALGORITHMS, ASYMMETRIC, type FixedKey, parsePublicKey, parseSecret } from '../shared/signing-keys.js';

const shape = strict({
  type: z.literal('jwt'),
  issuer: z.string("Give the tokens' `iss`, in quotes.").min(1),
  audience: z.union(
    oneOrMore(text).options,
    "Give this service's name in the tokens' `aud`, so that tokens for others are refused.",
  ),
  jwksUrl: checked(z.string(), parseOutsideUrl).optional(),
  publicKey: checked(z.string(), parsePublicKey).optional(),
  secret: checked(z.string(), parseSecret).optional(),
  algorithms: oneOrMore(z.enum(ALGORITHMS)).optional(),
  typ: text.optional(),
  claims: claimMapping.optional(),
  from: from.optional(),
  clockTolerance: duration.optional(),
  kind,
});

export type JwtConfig = z.output<typeof shape>;

const KEY_SOURCES = ['jwksUrl', 'publicKey', 'secret'] as const;

export function fixedKeyOf({ secret, publicKey }: JwtConfig): FixedKey | undefined {
  if (secret !== undefined) return parseSecret(secret);
  return publicKey === undefined ? undefined : parsePublicKey(publicKey);
}

function checkKeySource(config: JwtConfig): void {
  if (KEY_SOURCES.some((key) => config[key] !== undefined)) {
    exactlyOne(config, KEY_SOURCES);
    return;
  }
  // A key that is present but undefined is an unset variable, not a wish for discovery.
  const unset = KEY_SOURCES.find((key) => key in config);
  if (unset) throw new KeyMistake(unset, `\`${unset}\` is undefined.`, 'Give it a value, or remove the key.');
  try {
    parseOutsideUrl(config.issuer);
  } catch (error) {
    const cause = `The keys are to be found by discovery at the issuer. ${(error as Mistake).message}`;
    throw new KeyMistake('issuer', cause, "Give the provider's https URL, or give `jwksUrl`, `publicKey` or `secret`.");
  }
}

function checkAlgorithms(config: JwtConfig): void {
  let usable: readonly string[];
  try {
    usable = fixedKeyOf(config)?.algorithms ?? ASYMMETRIC;
  } catch (error) {
    // The key has a finding of its own.
    if (error instanceof Mistake) return;
    throw error;
  }
  const unusable = many(config.algorithms).find((name) => !usable.includes(name));
  if (unusable)
    throw new KeyMistake('algorithms', `${unusable} does not fit the key.`, `It fits ${usable.join(', ')}.`);
}

export const schema = checked(checked(shape, checkKeySource), checkAlgorithms);
