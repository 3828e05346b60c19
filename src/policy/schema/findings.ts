import type * as z from 'zod';
import { didYouMean, nearestWord } from '../../util/did-you-mean.js';
import { isRecord } from '../../util/is-record.js';
import type { PolicyPath, UnplacedFinding } from '../findings.js';
import { valueAt } from '../positions.js';
import { KNOWN_KEYS_PREFIX } from './builders.js';

type Issue = z.core.$ZodIssue;

/** Replaces zod's default messages, so that a message which a schema sets can be recognised. */
const NO_CUSTOM_MESSAGE = '-';

const TYPE_NAMES: Readonly<Record<string, string>> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  tuple: 'a list',
  object: 'a mapping',
  record: 'a mapping',
  function: 'a function',
};

/**
 * Validates data, and turns zod's issues into findings. Values may be secret, so only a misspelled choice is quoted.
 */
export function schemaFindings(schema: z.ZodType, data: unknown): UnplacedFinding[] {
  const result = schema.safeParse(data, { error: () => NO_CUSTOM_MESSAGE, jitless: true });
  return result.success ? [] : result.error.issues.flatMap((issue) => toFindings(issue, [], data));
}

function toFindings(issue: Issue, base: PolicyPath, root: unknown): UnplacedFinding[] {
  const path = [...base, ...(issue.path as PolicyPath)];
  const value = valueAt(root, path);
  const customFix = issue.message === NO_CUSTOM_MESSAGE ? undefined : issue.message;
  const invalid = (message: string, fix: string): UnplacedFinding[] => [
    { code: 'invalid-value', path, message, fix: customFix ?? fix },
  ];

  if (issue.code === 'unrecognized_keys') return issue.keys.map((key) => unknownKeyFinding(key, path, issue.message));
  if (issue.code === 'invalid_key') return issue.issues.flatMap((inner) => toFindings(inner, path, root));
  if (issue.code === 'custom' && !issue.params?.expected) {
    const code = issue.params?.isMissing ? 'missing-key' : 'invalid-value';
    return [{ code, path, message: issue.message, fix: String(issue.params?.fix) }];
  }
  if (issue.code === 'invalid_union') {
    const branchOfSameType = issue.errors.find((branch) => expectedTypes(branch, value) === undefined);
    if (branchOfSameType) return branchOfSameType.flatMap((inner) => toFindings(inner, path, root));
  }
  const key = describeKey(path);
  const choices = choicesOf(issue);
  if (value === undefined) {
    const fix = customFix ?? (choices ? `Give one of ${choices.join(', ')}.` : 'Give it a value.');
    return [{ code: 'missing-key', path, message: `${key} is missing.`, fix }];
  }
  if (choices && typeof value === 'string') {
    if (choices.includes(value)) return invalid(`${key} cannot be text.`, `Write ${value} without quotes.`);
    return invalid(`${key} cannot be "${value}".${didYouMean(value, choices)}`, `Use one of ${choices.join(', ')}.`);
  }
  if (issue.code === 'too_small' && issue.origin !== 'number') return invalid(`${key} is empty.`, 'Give it a value.');
  if (issue.code === 'too_small') return invalid(`${key} is too small.`, `Give at least ${issue.minimum}.`);
  if (issue.code === 'too_big') return invalid(`${key} is too large.`, `Give at most ${issue.maximum}.`);
  const expected = [...new Set(choices ?? expectedTypes([{ ...issue, path: [] }], value) ?? ['another value'])];
  if (value === null) return invalid(`${key} is empty.`, `Give it ${expected.join(' or ')}.`);
  const needsQuotes = expected.includes('text') && typeof value !== 'object' && typeof value !== 'function';
  return invalid(
    `${key} must be ${expected.join(' or ')}, but is ${describeType(value)}.`,
    needsQuotes ? 'Put it in quotes.' : (issue.code === 'custom' && issue.params?.fix) || 'Change it to that.',
  );
}

function unknownKeyFinding(key: string, path: PolicyPath, fix: string): UnplacedFinding {
  const keyPath = [...path, key];
  if (key === 'password' && path.includes('users')) {
    const message = 'A policy must not hold a plain password.';
    return {
      code: 'unknown-key',
      path: keyPath,
      message,
      fix: 'Run `gatechain hash-password`, and give its output as passwordHash.',
      suggestedKey: 'passwordHash',
    };
  }
  if (key === 'secret' && path.includes('clients')) {
    const message = "A policy must not hold a client's plain secret.";
    return {
      code: 'unknown-key',
      path: keyPath,
      message,
      fix: 'Run `gatechain hash-password`, and give its output as secretHash.',
      suggestedKey: 'secretHash',
    };
  }
  const knownKeys = fix.slice(KNOWN_KEYS_PREFIX.length, -1).split(', ');
  // Inside YAML's { }, a comma in an unquoted value turns the rest of the value into a key.
  const commaHint = /[/\s]/.test(key) ? ' If it is the rest of a value with a comma, put that value in quotes.' : '';
  return {
    code: 'unknown-key',
    path: keyPath,
    message: `Unknown key "${key}".${didYouMean(key, knownKeys)}${commaHint}`,
    fix,
    suggestedKey: nearestWord(key, knownKeys),
  };
}

/** The types that a union's branch expects. Undefined if the value has the right type and is wrong in another way. */
function expectedTypes(branch: readonly Issue[], value: unknown): string[] | undefined {
  const issue = branch.find(({ path }) => path.length === 0);
  switch (issue?.code) {
    case 'invalid_type':
      return [TYPE_NAMES[issue.expected] ?? issue.expected];
    case 'invalid_value':
      return typeof issue.values[0] === typeof value ? undefined : issue.values.map(String);
    case 'custom':
      return issue.params?.expected ? [issue.params.expected] : undefined;
    case 'invalid_union': {
      const inner = issue.errors.map((option) => expectedTypes(option, value));
      return inner.length === 0 || inner.includes(undefined) ? undefined : (inner.flat() as string[]);
    }
    default:
      return undefined;
  }
}

function choicesOf(issue: Issue): string[] | undefined {
  if (issue.code === 'invalid_value') return issue.values.map(String);
  return issue.code === 'invalid_union' && 'options' in issue ? issue.options?.map(String) : undefined;
}

function describeKey(path: PolicyPath): string {
  const key = path.findLast((step) => typeof step === 'string');
  if (key === undefined) return 'The policy';
  return typeof path.at(-1) === 'number' ? `An entry of \`${key}\`` : `\`${key}\``;
}

function describeType(value: unknown): string {
  if (value instanceof RegExp) return 'a RegExp';
  if (typeof value === 'boolean') return String(value);
  return TYPE_NAMES[Array.isArray(value) ? 'array' : isRecord(value) ? 'object' : typeof value] ?? typeof value;
}
