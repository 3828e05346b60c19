import { createHash } from 'node:crypto';
import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { ParseError } from './parse-error.js';

const firstImportedTexts = new Map<string, string>();

/** Node caches a module by URL, so a module whose text has changed needs a new URL. */
function urlOf(path: string, text: string | undefined): string {
  const { href } = pathToFileURL(path);
  if (text === undefined) return href;
  if (!firstImportedTexts.has(path)) firstImportedTexts.set(path, text);
  if (firstImportedTexts.get(path) === text) return href;
  delete createRequire(href).cache[realpathSync(path)];
  return `${href}?${createHash('sha256').update(text).digest('hex')}`;
}

/**
 * Imports a user's module, called `name` in errors. If `text` is given, the module is imported anew when it changes.
 */
export async function importExports(
  path: string,
  name: string,
  text?: string,
): Promise<Readonly<Record<string, unknown>>> {
  try {
    return await import(urlOf(path, text));
  } catch (error) {
    if ((error as NodeJS.ErrnoException | undefined)?.code === 'ERR_UNKNOWN_FILE_EXTENSION') {
      throw new ParseError(
        `This version of Node cannot import ${name}.`,
        'Use Node 22.18 or later, run with a loader such as tsx, or compile the file to JavaScript.',
      );
    }
    const cause = error instanceof Error ? error.message.split('\n')[0] : String(error);
    throw new ParseError(`Cannot import ${name}: ${cause}`, 'Check the path, and that the file runs by itself.');
  }
}

/** Imports a package that only some policies need. `range` is the version to install. */
export async function importPeer<Module>(name: string, range: string): Promise<Module> {
  try {
    return await import(name);
  } catch (error) {
    throw explainIfMissing(error, name, range);
  }
}

/** A synchronous `importPeer`, for use at a module's top level, where `await` would break `require` of that module. */
export function requirePeer<Module>(name: string, range: string): Module {
  const require = createRequire(import.meta.url);
  try {
    require.resolve(name);
  } catch (error) {
    const missing = explainIfMissing(error, name, range);
    throw missing instanceof ParseError ? new Error(`${missing.message} ${missing.fix}`) : missing;
  }
  return require(name);
}

function explainIfMissing(error: unknown, name: string, range: string): unknown {
  if (!(error as NodeJS.ErrnoException).code?.endsWith('MODULE_NOT_FOUND')) return error;
  return new ParseError(`This needs the package ${name}, which is not installed.`, `Run: npm install ${name}@${range}`);
}
