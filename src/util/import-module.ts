import { createHash } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { ParseError } from './parse-error.js';
import { encodingOf } from './text-file.js';
import { importUnbundled, unbundledRequire } from './unbundled.js';

const firstImportedTexts = new Map<string, string>();

/** Node caches a module by URL, so a module whose text has changed needs a new URL. */
function urlOf(path: string, text: string | undefined): string {
  const { href } = pathToFileURL(path);
  if (text === undefined) return href;
  if (!firstImportedTexts.has(path)) firstImportedTexts.set(path, text);
  if (firstImportedTexts.get(path) === text) return href;
  delete unbundledRequire(href).cache[realpathSync(path)];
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
    return await importUnbundled(urlOf(path, text));
  } catch (error) {
    if ((error as NodeJS.ErrnoException | undefined)?.code === 'ERR_UNKNOWN_FILE_EXTENSION') {
      throw new ParseError(
        `This version of Node cannot import ${name}.`,
        'Use Node 22.18 or later, run with a loader such as tsx, or compile the file to JavaScript.',
      );
    }
    if (isUtf16(path))
      throw new ParseError(`${name} is saved as UTF-16, which Node cannot import.`, 'Save it as UTF-8.');
    throw new ParseError(
      `Cannot import ${name}: ${firstLineOf(error)}`,
      'Check the path, and that the file runs by itself.',
    );
  }
}

/**
 * Imports an optional peer. A bundler takes in those that are named here if they are installed, and the `try` tells it
 * that they may be absent. Any other is read from node_modules at run time, as is one whose bundled copy fails to load.
 */
export async function importOptional<Module>(name: string): Promise<Module> {
  try {
    if (name === 'ioredis') return (await import('ioredis')) as Module;
    if (name === 'pg') return (await import('pg')) as Module;
    if (name === 'mysql2') return (await import('mysql2')) as Module;
    if (name === 'ldapts') return (await import('ldapts')) as Module;
    if (name === 'nodemailer') return (await import('nodemailer')) as Module;
    if (name === '@opentelemetry/api') return (await import('@opentelemetry/api')) as Module;
  } catch {
    // The import below gives the same error in Node's own words, with a code.
  }
  return importUnbundled(name);
}

/** Imports a package that only some policies need. `range` is the version to install. */
export async function importPeer<Module>(name: string, range: string): Promise<Module> {
  try {
    return await importOptional(name);
  } catch (error) {
    throw explainIfMissing(error, name, range);
  }
}

/** Imports a dependency with native code. It is missing beside a bundle, or if it was installed for another platform. */
export async function importNative<Module>(specifier: string, range: string): Promise<Module> {
  const [name] = specifier.match(/^(@[^/]+\/)?[^/]+/) ?? [];
  try {
    return await importUnbundled(specifier);
  } catch (error) {
    throw new ParseError(
      `This needs the package ${name}, which has native code and cannot be loaded: ${firstLineOf(error)}`,
      `Run, on the platform where the application runs: npm install ${name}@${range}. A bundle needs it in a node_modules folder beside it.`,
    );
  }
}

/** A synchronous `importPeer`, for use at a module's top level, where `await` would break `require` of that module. */
export function requirePeer<Module>(name: string, range: string, load: () => Module): Module {
  try {
    return load();
  } catch (error) {
    // A package that the peer itself lacks is reported under its own name.
    const missing = firstLineOf(error).includes(`'${name}'`) ? explainIfMissing(error, name, range) : error;
    throw missing instanceof ParseError ? new Error(`${missing.message} ${missing.fix}`) : missing;
  }
}

function isUtf16(path: string): boolean {
  try {
    return encodingOf(readFileSync(path)) !== 'utf-8';
  } catch {
    return false;
  }
}

function firstLineOf(error: unknown): string {
  return String((error as Error | undefined)?.message ?? error).replace(/\n.*/s, '');
}

function explainIfMissing(error: unknown, name: string, range: string): unknown {
  if (!(error as NodeJS.ErrnoException).code?.endsWith('MODULE_NOT_FOUND')) return error;
  return new ParseError(`This needs the package ${name}, which is not installed.`, `Run: npm install ${name}@${range}`);
}
