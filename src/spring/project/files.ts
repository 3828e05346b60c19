import { type Dirent, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { basename, join, sep } from 'node:path';
import { ParseError } from '../../util/parse-error.js';
import { encodingOf } from '../../util/text-file.js';

const MAX_ENTRIES = 500_000;
const MAX_FILE_BYTES = 8 * 1024 * 1024;
const MAX_TOTAL_BYTES = 1024 * 1024 * 1024;

export const BUILD_FILES: readonly string[] = ['pom.xml', 'build.gradle', 'build.gradle.kts'];
const WANTED = /\.(java|kt|xml|properties|ya?ml|factories|imports)$/;
const OUTPUT_OR_TESTS = /^(target|build|out|bin|dist|classes|overlays|tests?)$/;
const TEST_SOURCE_SET = /test|^(it|jmh|e2e|gatling|site)$/i;

export function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

/** Reads folders and files by absolute path, within limits that hold for all reads together. */
export class SourceTree {
  /** Files and folders that exist but could not be read, with the cause. */
  readonly unreadable = new Map<string, string>();
  readonly #listings = new Map<string, readonly Dirent[]>();
  readonly #texts = new Map<string, string>();
  #entries = 0;
  #bytes = 0;

  has(folder: string, name: string): boolean {
    return this.#list(folder).some((entry) => entry.name === name);
  }

  names(folder: string): string[] {
    return this.#list(folder).map((entry) => entry.name);
  }

  isModule(folder: string): boolean {
    if (BUILD_FILES.some((name) => this.has(folder, name))) return true;
    return this.has(folder, 'src') && this.has(join(folder, 'src'), 'main');
  }

  /** The folders of the modules at and below `top`. */
  modules(top: string): string[] {
    const found: string[] = [];
    const visit = (folder: string): void => {
      if (this.isModule(folder)) found.push(folder);
      for (const entry of this.#list(folder)) {
        if (!entry.isDirectory() || this.#isSkipped(folder, entry.name, false)) continue;
        const path = join(folder, entry.name);
        if (!this.#isSourceFolder(path)) visit(path);
      }
    };
    visit(top);
    return found;
  }

  /** The sources and resources of one module, without its tests, its output and the modules below it. */
  files(module: string): string[] {
    const found: string[] = [];
    const linked = new Set<string>();
    const visit = (folder: string, inSource: boolean): void => {
      for (const entry of this.#list(folder)) {
        const path = folder + sep + entry.name;
        if (!entry.isDirectory() && !(entry.isSymbolicLink() && leadsElsewhere(path, module, linked))) {
          if (WANTED.test(entry.name)) found.push(path);
        } else if (!this.#isSkipped(folder, entry.name, inSource)) {
          if (inSource || this.#isSourceFolder(path)) visit(path, true);
          else if (!this.isModule(path)) visit(path, false);
        }
      }
    };
    visit(module, false);
    return found;
  }

  /** Empty if the file is missing or cannot be read. */
  text(path: string): string {
    let text = this.#texts.get(path);
    if (text === undefined) {
      text = this.#read(path);
      this.#texts.set(path, text);
      this.#bytes += text.length;
      if (this.#bytes > MAX_TOTAL_BYTES) throw tooLarge('1 GiB of source');
    }
    return text;
  }

  #read(path: string): string {
    try {
      const stats = statSync(path, { throwIfNoEntry: false });
      if (!stats?.isFile()) return '';
      if (stats.size <= MAX_FILE_BYTES) return decode(readFileSync(path));
      this.unreadable.set(path, 'is larger than 8 MiB');
    } catch (error) {
      this.#noteFailure(path, error);
    }
    return '';
  }

  #list(folder: string): readonly Dirent[] {
    let entries = this.#listings.get(folder);
    if (entries !== undefined) return entries;
    try {
      entries = readdirSync(folder, { withFileTypes: true }).sort((a, b) => (a.name < b.name ? -1 : 1));
    } catch (error) {
      this.#noteFailure(folder, error);
      entries = [];
    }
    this.#listings.set(folder, entries);
    this.#entries += entries.length;
    if (this.#entries > MAX_ENTRIES) throw tooLarge('500,000 files');
    return entries;
  }

  #noteFailure(path: string, error: unknown): void {
    const { code } = error as NodeJS.ErrnoException;
    if (code !== 'ENOENT' && code !== 'ENOTDIR') this.unreadable.set(path, `cannot be read (${code})`);
  }

  /** Some repositories keep their modules in a folder named `src`. */
  #isSourceFolder(path: string): boolean {
    const name = basename(path);
    if (name !== 'src' && name !== 'java' && name !== 'kotlin') return false;
    if (this.has(path, 'main')) return true;
    return !this.isModule(path) && !this.names(path).some((child) => this.isModule(join(path, child)));
  }

  /** Among the sources, `build`, `target` and `test` are names of packages. */
  #isSkipped(parent: string, name: string, inSource: boolean): boolean {
    if (name.startsWith('.') || name === 'node_modules') return true;
    if (basename(parent) === 'src' && this.has(parent, 'main')) return TEST_SOURCE_SET.test(name);
    if (basename(parent) === 'src') return /^tests?$|Test$/.test(name);
    return !inSource && OUTPUT_OR_TESTS.test(name) && !this.isModule(join(parent, name));
  }
}

/** Whether a link leads to a folder that the walk does not reach in another way, and that does not hold the link. */
function leadsElsewhere(link: string, module: string, followed: Set<string>): boolean {
  try {
    const target = realpathSync(link);
    const walked = [realpathSync(module), ...followed];
    if (!statSync(target).isDirectory()) return false;
    if (walked.some((folder) => isWithin(folder, target) || isWithin(target, folder))) return false;
    followed.add(target);
    return true;
  } catch {
    return false;
  }
}

function tooLarge(limit: string): ParseError {
  return new ParseError(`The folder holds more than ${limit}.`, 'Name the folder of one application.');
}

function decode(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  let text = bytes.toString();
  if (encoding !== 'utf-8') text = new TextDecoder(encoding).decode(bytes);
  else if (text.includes('\ufffd') && !Buffer.from(text).equals(bytes)) text = decodeLegacy(bytes);
  if (text.startsWith('\ufeff')) text = text.slice(1);
  return text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
}

/** The second byte of a GBK character may be a backslash, so Latin-1 will not do for both. */
function decodeLegacy(bytes: Buffer): string {
  const latin1 = bytes.toString('latin1');
  try {
    return /[\x81-\xfe]{3}/.test(latin1) ? new TextDecoder('gbk', { fatal: true }).decode(bytes) : latin1;
  } catch {
    return latin1;
  }
}
