import { resolve } from 'node:path';
import { ParseError } from '../util/parse-error.js';
import type { PolicyFiles } from './policy-files.js';

export type Environment = Readonly<Record<string, string | undefined>>;

export const MAX_VALUE_LENGTH = 1024 * 1024;

/** A placeholder's variable or file is missing. Offline commands, such as `check`, can often do without the value. */
export class MissingValueError extends ParseError {}

/** Replaces `${NAME}`, `${NAME:-default}` and `${file:path}`. Substituted text is not scanned for placeholders. */
export function fillPlaceholders(text: string, env: Environment, folder: string, files: PolicyFiles): string {
  let length = 0;
  const countLength = (part: string): string => {
    length += part.length;
    if (length > MAX_VALUE_LENGTH)
      throw new ParseError('The value is longer than 1 MiB.', 'Check that it is the right one.');
    return part;
  };
  if (!countLength(text).includes('${')) return text;
  return text.replace(/\$\$\{|\$\{(?:([^{}]*)\})?/g, (match, body: string | undefined) => {
    if (match === '$${') return '${';
    const isFile = body?.startsWith('file:') && !body.startsWith('file:-');
    return countLength(
      body && isFile ? fileValue(body.slice(5).trim(), folder, files) : variableValue(body ?? '', env),
    );
  });
}

function variableValue(body: string, env: Environment): string {
  const [, name, fallback] = /^([A-Za-z_]\w*)(?::-(.*))?$/s.exec(body) ?? [];
  if (name === undefined) {
    throw new ParseError(
      'The value has a ${ that starts no placeholder.',
      'Write ${NAME}, ${NAME:-default} or ${file:path}. For the characters themselves, write $${.',
    );
  }
  const value = (Object.hasOwn(env, name) && env[name]) || fallback;
  if (value !== undefined) return value;
  throw new MissingValueError(
    `The environment variable ${name} is ${env[name] === '' ? 'empty' : 'not set'}.`,
    `Set it, or give a default: \${${name}:-value}.`,
  );
}

function fileValue(path: string, folder: string, files: PolicyFiles): string {
  try {
    const text = files.read(resolve(folder, path), path);
    let end = text.length;
    while (text[end - 1] === '\n') end--;
    return text.slice(0, end);
  } catch (error) {
    throw error instanceof ParseError ? new MissingValueError(error.message, error.fix) : error;
  }
}
