import { basename, dirname, join, parse } from 'node:path';
import { cached, once } from '../../util/memoize.js';
import { ParseError } from '../../util/parse-error.js';
import { BUILD_FILES, isWithin, type SourceTree } from './files.js';
import { readGradle } from './gradle.js';
import { mavenReader } from './maven.js';
import { definesChain, isCode, occursInCode } from './source-patterns.js';
import type { ModuleBuild } from './versions.js';

const MAX_LEVELS_UP = 16;
const MAX_LISTED = 50;
const ROOT_FILES = [...BUILD_FILES, 'settings.gradle', 'settings.gradle.kts'];
const BOOT_APPLICATION = /@(?:SpringBootApplication|SpringCloudApplication|EnableAutoConfiguration)\b/;
const STARTS_APPLICATION =
  /@SpringBootApplication\b|\bSpringApplication(?:\.run|Builder)?\(|\brunApplication<|(?:WebApplication|DispatcherServlet)Initializer\s*[({]/;

export interface Module {
  readonly folder: string;
  readonly build: ModuleBuild;
  readonly files: readonly string[];
}

interface Application {
  /** In the order of the class path. */
  readonly modules: readonly Module[];
  /** Applications in the same folder that were passed over. */
  readonly others: readonly Module[];
}

/** The one application in `folder`, or a `ParseError`. `show` gives a path as the user would type it. */
export function findApplication(tree: SourceTree, folder: string, show: (path: string) => string): Application {
  const above = foldersAbove(tree, folder);
  const top = above.findLast((parent) => ROOT_FILES.some((name) => tree.has(parent, name))) ?? folder;
  const allFolders = once(() => tree.modules(top));
  const readMaven = mavenReader(tree, allFolders);
  const modules = new Map<string, Module>();
  const chains = new Map<Module, readonly string[]>();

  function moduleIn(path: string): Module {
    return cached(modules, path, () => {
      const build = once(() => (tree.has(path, 'pom.xml') ? readMaven(path) : readGradle(tree, path, top, allFolders)));
      return {
        folder: path,
        files: tree.files(path),
        get build() {
          return build();
        },
      };
    });
  }

  function classPath(module: Module): Module[] {
    const found = new Set([module]);
    for (const { build } of found) for (const path of build.modules) found.add(moduleIn(path));
    return [...found];
  }

  const chainFiles = (module: Module): readonly string[] =>
    cached(chains, module, () =>
      module.files.filter((path) => (isCode(path) || path.endsWith('.xml')) && definesChain(path, tree.text(path))),
    );
  const allChainFiles = (module: Module): string[] => classPath(module).flatMap(chainFiles);
  const filesWith = (pattern: RegExp, module: Module): string[] =>
    module.files.filter((path) => isCode(path) && occursInCode(pattern, tree.text(path)));
  const isStarted = (module: Module): boolean =>
    module.files.some((path) => basename(path) === 'web.xml') || filesWith(STARTS_APPLICATION, module).length > 0;

  /** Applications that share a module are told apart by their packages, as component scanning does. */
  function packagesOfApplications(module: Module): string[] {
    if (chainFiles(module).length < 2) return [];
    const packages = [...new Set(filesWith(BOOT_APPLICATION, module).map((path) => dirname(path)))];
    return packages.filter(
      (path) =>
        !packages.some((other) => other !== path && isWithin(other, path)) &&
        chainFiles(module).some((file) => isWithin(path, file)),
    );
  }

  /** Whether the module only starts other applications, each in a context with chains of its own. */
  function startsSeveral(module: Module): boolean {
    if (chainFiles(module).length > 0) return false;
    const texts = filesWith(STARTS_APPLICATION, module).map((path) => tree.text(path));
    const isNamed = (path: string): boolean => texts.some((text) => text.includes(`(${parse(path).name}.class)`));
    const others = classPath(module).slice(1);
    return others.filter((other) => filesWith(BOOT_APPLICATION, other).some(isNamed)).length > 1;
  }

  /** The applications that have chains, and the modules with chains that no other uses. */
  function securedAmong(inside: readonly Module[]): Module[] {
    const hasChains = (module: Module): boolean => chainFiles(module).length > 0;
    const all = inside.filter(
      (module) =>
        (hasChains(module) || isStarted(module)) && allChainFiles(module).length > 0 && !startsSeveral(module),
    );
    const usersOf = (module: Module): Module[] => all.filter((other) => classPath(other).indexOf(module) > 0);
    // An application that another builds on, as a WAR overlay does, still counts if each has chains of its own.
    return all.filter((module) => {
      const users = usersOf(module);
      return users.length === 0 || (hasChains(module) && users.some(hasChains) && isStarted(module));
    });
  }

  /** Whether an application has only a library's chains, and another has those and more. */
  function hasOnlySharedChains(module: Module, others: readonly Module[]): boolean {
    if (chainFiles(module).length > 0) return false;
    const files = allChainFiles(module);
    return others
      .map(allChainFiles)
      .some((more) => more.length > files.length && files.every((file) => more.includes(file)));
  }

  function several(folders: readonly string[]): ParseError {
    const more = folders.length > MAX_LISTED ? `, and ${folders.length - MAX_LISTED} more` : '';
    return new ParseError(
      `${show(folder) === '.' ? 'This folder' : show(folder)} holds ${folders.length} applications that have a security configuration.`,
      `Name one of their folders: ${folders.slice(0, MAX_LISTED).map(show).join(', ')}${more}.`,
    );
  }

  const owner = above.find((parent) => tree.isModule(parent));
  if (
    owner &&
    !tree.isModule(folder) &&
    (folder === join(owner, 'src') || isWithin(join(owner, 'src', 'main'), folder))
  ) {
    // The rest of the module supplies constants and properties, but no chains.
    const module = moduleIn(owner);
    const others = [...packagesOfApplications(module).filter((path) => !isWithin(path, folder)), ...chainFiles(module)];
    const files = module.files.filter(
      (path) => isWithin(folder, path) || !others.some((other) => isWithin(other, path)),
    );
    return { modules: [{ ...module, files }, ...classPath(module).slice(1)], others: [] };
  }

  const self = moduleIn(folder);
  const inside = [...new Set([self, ...tree.modules(folder).map(moduleIn)])];
  if (startsSeveral(self)) throw several(securedAmong(classPath(self)).map((module) => module.folder));
  const isItself = inside.length === 1 || (isStarted(self) && allChainFiles(self).length > 0);
  const secured = isItself ? [self] : securedAmong(inside);
  const candidates = secured.filter((module) => !hasOnlySharedChains(module, secured));
  const chosen = candidates.includes(self) ? self : candidates[0];
  if (!chosen) return { modules: inside, others: [] };
  if (chosen !== self && candidates.length > 1) throw several(candidates.map((module) => module.folder));
  const packages = packagesOfApplications(chosen);
  if (packages.length > 1) throw several(packages);
  return { modules: classPath(chosen), others: secured.filter((module) => module !== chosen) };
}

/** Nearest first, up to the root of the Git repository. */
function foldersAbove(tree: SourceTree, folder: string): string[] {
  const found: string[] = [];
  for (let path = folder; found.length < MAX_LEVELS_UP && dirname(path) !== path && !tree.has(path, '.git'); ) {
    path = dirname(path);
    found.push(path);
  }
  return found;
}
