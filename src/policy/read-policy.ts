import { dirname, extname, resolve } from 'node:path';
import { importExports } from '../util/import-module.js';
import { isRecord } from '../util/is-record.js';
import { ParseError } from '../util/parse-error.js';
import { runAtOnce, runInSlices, type Steps } from '../util/sliced-work.js';
import { fileFinding, PolicyError, type PolicyPath, type UnplacedFinding } from './findings.js';
import { parseData, tooLargeError } from './parse-data.js';
import { type Environment, fillPlaceholders, MAX_VALUE_LENGTH, MissingValueError } from './placeholders.js';
import type { PolicyFiles } from './policy-files.js';
import { type Origin, originOf, recordOrigin, type SourceFile } from './positions.js';
import { MAX_CHARACTERS } from './yaml-syntax.js';

/** A policy that has been read but not yet checked. */
export interface UncheckedPolicy {
  readonly data: object;
  /**
   * One finding for each placeholder that could not be filled (its value stays as written) and each `__proto__` key.
   */
  readonly findings: readonly UnplacedFinding[];
}

const MODULE_EXTENSIONS: ReadonlySet<string> = new Set(['.js', '.mjs', '.cjs', '.ts', '.mts', '.cts']);

/**
 * Reads a policy file or module, and fills its placeholders. A reload passes `parseInWorker`, which does the work of
 * `parseData` in another thread. Placeholders are then filled in time slices, so that requests are not held up.
 */
export async function readPolicy(
  name: string,
  env: Environment,
  files: PolicyFiles,
  parseInWorker?: (file: SourceFile) => Promise<object | undefined>,
): Promise<UncheckedPolicy> {
  const path = resolve(name);
  try {
    const text = files.read(path, name);
    const file: SourceFile = { name, folder: dirname(path), lines: text.split('\n'), placeholderTexts: new Map() };
    if (!MODULE_EXTENSIONS.has(extname(path))) {
      const data = (await parseInWorker?.(file)) ?? parseData(file);
      const fillSteps = fillData(data, env, files);
      return { data, findings: parseInWorker ? await runInSlices(fillSteps) : runAtOnce(fillSteps) };
    }
    const data = (await importExports(path, name, text)).default;
    if (!isRecord(data))
      throw new ParseError(`${name} exports no policy.`, 'Write: export default definePolicy({ ... }).');
    recordOrigin(data, { file, line: undefined });
    return { data, findings: [] };
  } catch (error) {
    if (!(error instanceof ParseError)) throw error;
    throw new PolicyError([fileFinding('unreadable-file', name, error.message, error.fix)]);
  }
}

/** Fills the placeholders of parsed data in place. */
function* fillData(data: object, env: Environment, files: PolicyFiles): Steps<UnplacedFinding[]> {
  const { file } = originOf(data) as Origin;
  const findings: UnplacedFinding[] = [];
  let characters = 0;

  function* fillChildren(parent: object, parentPath: PolicyPath): Steps<void> {
    for (const [key, line] of originOf(parent)?.keyLines ?? []) {
      if (characters > MAX_CHARACTERS) throw tooLargeError(line);
      const [value, path]: [unknown, PolicyPath] = [Reflect.get(parent, key), [...parentPath, key]];
      // zod skips this key, so its value would go unchecked.
      if (key === '__proto__')
        findings.push({ code: 'unknown-key', path, message: '__proto__ cannot be a key.', fix: 'Rename it.' });
      if (typeof value === 'string') Reflect.set(parent, key, fill(value, path));
      else if (typeof value === 'object' && value !== null) yield* fillChildren(value, path);
    }
    yield;
  }

  function fill(text: string, path: PolicyPath): string {
    try {
      const filled = fillPlaceholders(text, env, file.folder, files);
      characters += filled.length;
      if (filled !== text && ['header', 'query', 'oneOf'].some((key) => path.includes(key)))
        file.placeholderTexts?.set(filled, text);
      return filled;
    } catch (error) {
      if (!(error instanceof ParseError)) throw error;
      const code = error instanceof MissingValueError ? 'unresolved-value' : 'invalid-value';
      findings.push({ code, path, message: error.message, fix: error.fix });
      return text.slice(0, MAX_VALUE_LENGTH);
    }
  }

  yield* fillChildren(data, []);
  return findings;
}
