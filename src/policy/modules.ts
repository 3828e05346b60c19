import { pathToFileURL } from 'node:url';
import { Mistake } from '../match/mistake.js';

/** The exports of a user's module. */
export async function importExports(path: string, name: string): Promise<Readonly<Record<string, unknown>>> {
  try {
    return await import(pathToFileURL(path).href);
  } catch (error) {
    if ((error as NodeJS.ErrnoException | undefined)?.code === 'ERR_UNKNOWN_FILE_EXTENSION') {
      throw new Mistake(
        `This version of Node cannot import ${name}.`,
        'Use Node 22.18 or later, run with a loader such as tsx, or compile the file to JavaScript.',
      );
    }
    const cause = error instanceof Error ? error.message.split('\n')[0] : String(error);
    throw new Mistake(`Cannot import ${name}: ${cause}`, 'Check the path, and that the file runs by itself.');
  }
}

/** Imports a package that only some policies need. `range` is the version to install. */
export async function importPeer<Module>(name: string, range: string): Promise<Module> {
  try {
    return await import(name);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw error;
    throw new Mistake(`This needs the package ${name}, which is not installed.`, `Run: npm install ${name}@${range}`);
  }
}
