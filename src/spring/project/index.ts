import { statSync } from 'node:fs';
import { basename, join, relative, resolve, sep } from 'node:path';
import { ParseError } from '../../util/parse-error.js';
import type { SourceText, SpringProject } from '../model.js';
import { findApplication, type Module } from './application.js';
import { loadEnvironment } from './environment.js';
import { isWithin, SourceTree } from './files.js';
import { isCode } from './source-patterns.js';
import { versionFromFlag, versionFromSchemas } from './versions.js';

const CLASS_PATH_ROOTS = ['src/main/resources', 'src/main/java', 'src/main/webapp', 'src', 'resources'];
const MVC_LIBRARY = /spring-webmvc|spring-boot-starter-(web|webmvc|data-rest)(?![\w-])/;
const MVC_IN_SOURCE = /org\.springframework\.web\.servlet\.|springframework\.org\/schema\/mvc/;

export interface ProjectOptions {
  /** Spring Security's, as the user typed it. */
  readonly version?: string | undefined;
  readonly profiles?: readonly string[] | undefined;
  readonly properties?: Readonly<Record<string, string>> | undefined;
  /** The folder's name in the places of the source. Default: as the user typed it. */
  readonly shownAs?: string | undefined;
}

/** Reads the application in `dir`, with the modules that it depends on. Throws a `ParseError`. */
export function loadProject(dir: string, options: ProjectOptions = {}): SpringProject {
  const folder = resolve(dir);
  requireFolder(dir);
  const given = options.version === undefined ? undefined : versionFromFlag(options.version);
  const tree = new SourceTree();
  const showIn = (name: string, path: string): string =>
    join(name, isWithin(folder, path) ? path.slice(folder.length) : relative(folder, path));
  const { shownAs = dir } = options;
  const show = (path: string): string => showIn(shownAs, path);
  const { modules, others } = findApplication(tree, folder, (path) => showIn(dir, path));
  const paths = modules.flatMap(({ files }) => files);
  const source = (path: string): SourceText => ({ file: show(path), text: tree.text(path) });
  const code = paths.filter(isCode).map(source);
  const xml = paths
    .filter((path) => path.endsWith('.xml') && /<(?:[\w-]+:)?(?:beans|web-app)[\s>]/.test(tree.text(path)))
    .map(source);
  const libraries = modules.map(({ build }) => build.libraries).join('\n');
  const hasMvc = MVC_LIBRARY.test(libraries) || [...code, ...xml].some(({ text }) => MVC_IN_SOURCE.test(text));
  const isBoot =
    libraries.includes('org.springframework.boot') ||
    code.some(({ text }) => text.includes('import org.springframework.boot.'));
  const known = new Set(paths);
  return {
    code,
    xml,
    factories: paths.filter((path) => path.endsWith(`${sep}spring.factories`) || path.endsWith('.imports')).map(source),
    version:
      given ??
      modules.map(({ build }) => build.version).find((version) => version !== undefined) ??
      versionFromSchemas(xml),
    isBoot,
    hasMvc: hasMvc || (/webflux|starter-gateway(?![\w-])/.test(libraries) ? false : undefined),
    ...loadEnvironment({
      code,
      xml,
      isBoot,
      place: { file: shownAs, line: 1 },
      profiles: options.profiles ?? [],
      overrides: Object.entries(options.properties ?? {}),
      find: (location) =>
        pathsFor(location, modules)
          .filter((path) => known.has(path))
          .map(source)[0],
      propertyFiles: paths.filter((path) => /\.(ya?ml|properties)$/.test(path)).map(show),
    }),
    inactive: others.map(({ folder: other, files: [first = other] }) => ({
      place: { file: show(first), line: 1 },
      what: 'another application, which is not read',
      flag: `--spring ${showIn(dir, other)}`,
    })),
    unread: [...tree.unreadable]
      .filter(([path]) => mayHoldRules(path, known, modules))
      .map(([path, cause]) => ({ place: { file: show(path), line: 1 }, what: `a file or folder that ${cause}` })),
  };
}

/** An XML file that is too large to read is data, unless its name says otherwise. */
function mayHoldRules(path: string, files: ReadonlySet<string>, modules: readonly Module[]): boolean {
  if (files.has(path)) return !path.endsWith('.xml') || /secur/i.test(basename(path));
  return files.size === 0 || modules.some(({ folder }) => isWithin(join(folder, 'src'), path));
}

function requireFolder(dir: string): void {
  let cause = 'it is not a folder';
  try {
    if (statSync(dir).isDirectory()) return;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    cause = code === 'ENOENT' ? 'there is no such folder' : `${code}`;
  }
  throw new ParseError(
    `Cannot read ${dir}: ${cause}.`,
    "Name the folder that holds the application's pom.xml or build.gradle.",
  );
}

/** Where a resource may be, in order. The application is taken to run in its own module's folder. */
function pathsFor(location: string, modules: readonly Module[]): string[] {
  const path = location.replace(/^(classpath\*?|file):/, '');
  if (location.startsWith('file:')) return modules.slice(0, 1).map(({ folder }) => resolve(folder, path));
  return modules.flatMap(({ folder }) => CLASS_PATH_ROOTS.map((root) => join(folder, root, path)));
}
