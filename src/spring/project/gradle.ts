import { basename, dirname, join, resolve } from 'node:path';
import { isWithin, type SourceTree } from './files.js';
import { withoutComments } from './source-patterns.js';
import { type ModuleBuild, parseVersion, type Version, versionForBoot } from './versions.js';

// A script is a program, so these patterns only find its usual forms. Each captures a literal or a variable.
const VALUE = String.raw`("(?:\$\{[^}\n]*\}|[^"\n])*"|'[^'\n]*'|[\w.]+(?:[([]["'][\w.-]+["'][)\]])?)`;
const BOOT_PLUGIN = new RegExp(String.raw`["']org\.springframework\.boot["']\s*\)?\s*\.?version\s*\(?\s*${VALUE}`, 'g');
const ASSIGNMENT =
  /(?<![\w.-])([\w.-]+)["']?\]?(?:\s*:\s*String)?\s*(?:[=:,]|by extra\()\s*["'](\d+\.\d[^"'\n]*|\$[^"'\n]+)["']/g;
const BOOT_ARTIFACTS = 'spring-boot-(?:gradle-plugin|dependencies|starter-parent)';
const PROJECT_DEPENDENCY =
  /\b(?:api|implementation|compile|compileOnly|runtime|runtimeOnly|provided\w*)["']?[\s(]+((?:project\s*\([^)]*\)|projects\.[\w.]+)(?:\s*,\s*project\s*\([^)]*\))*)/g;

/** Reads the Gradle module in `folder`. `folders` are the modules of the repository, whose root is `top`. */
export function readGradle(
  tree: SourceTree,
  folder: string,
  top: string,
  folders: () => readonly string[],
): ModuleBuild {
  const script = (base: string, name: string): string =>
    withoutComments(tree.text(join(base, `${name}.gradle`)) || tree.text(join(base, `${name}.gradle.kts`)));
  const line = [folder];
  let root = folder;
  while (root !== top && isWithin(top, root) && script(root, 'settings') === '') {
    root = dirname(root);
    line.push(root);
  }
  const settings = script(root, 'settings');
  const inherited = line.slice(1).map((parent) => blocksFor(basename(folder), script(parent, 'build')));
  const own = [script(folder, 'build'), ...inherited].join('\n');
  const scriptsIn = (base: string): string[] =>
    tree
      .names(base)
      .filter((name) => /\.(gradle|kts|kt|groovy)$/.test(name))
      .map((name) => withoutComments(tree.text(join(base, name))));
  const shared = ['', 'gradle', 'buildSrc', 'build-logic'].flatMap((base) =>
    ['', 'src/main/kotlin', 'src/main/groovy'].flatMap((sources) =>
      base === '' && sources !== '' ? [] : scriptsIn(join(root, base, sources)),
    ),
  );
  const catalog = tree.text(join(root, 'gradle', 'libs.versions.toml')).replace(/^[ \t]*#.*/gm, '');
  const scripts = [own, ...line.slice(1).map((parent) => script(parent, 'build')), settings, shared.join('\n')];
  const variables = variablesIn([
    ...scripts,
    ...line.map((base) =>
      tree.text(join(base, 'gradle.properties')).replace(/^[ \t]*([\w.-]+)\s*[=:]\s*(.*)|.+/gm, '$1="$2"'),
    ),
    catalog,
  ]);
  const entries = catalogEntries(catalog);
  const used = entries.filter(({ alias }) => new RegExp(String.raw`libs\.(plugins\.)?${alias}(?![\w.])`).test(own));
  const asScript = (list: typeof entries): string => list.map(({ notation }) => notation).join('\n');
  return {
    modules: [...own.matchAll(PROJECT_DEPENDENCY)]
      .flatMap(([, list = '']) => [...list.matchAll(/["']([^"']+)["']|projects\.([\w.]+)/g)])
      .flatMap(
        ([, path, accessor = '']) =>
          projectFolder(path ?? accessor.replaceAll('.', ':'), root, settings, folders) ?? [],
      ),
    libraries: `${own.replace(/^[ \t]*(test|exclude).*/gm, '')}\n${asScript(used)}`,
    version: versionIn([`${own}\n${asScript(used)}`, ...scripts.slice(1)], asScript(entries), variables),
  };
}

/** The blocks of a parent's script that configure the module with this name. */
function blocksFor(name: string, script: string): string {
  const blocks: string[] = [];
  for (const match of script.matchAll(/\b(?:subprojects|allprojects|project\s*\(\s*["']([^"']+)["']\s*\))\s*\{/g)) {
    if (match[1] !== undefined && match[1].split(':').at(-1) !== name) continue;
    let end = match.index + match[0].length;
    for (let depth = 1; depth > 0 && end < script.length; end++)
      depth += script[end] === '{' ? 1 : script[end] === '}' ? -1 : 0;
    blocks.push(script.slice(match.index, end));
  }
  return blocks.join('\n');
}

function projectFolder(
  path: string,
  root: string,
  settings: string,
  folders: () => readonly string[],
): string | undefined {
  const key = (text: string): string =>
    text
      .replace(/^:|[-_]/g, '')
      .replace(/[/\\]/g, ':')
      .toLowerCase();
  const moved = [...settings.matchAll(/project\(["']([^"']+)["']\)\.projectDir\s*=[^"'\n]*["']([^"']+)["']/g)].find(
    ([, name = '']) => key(name) === key(path),
  );
  if (moved?.[2]) return resolve(root, moved[2].replace(/^\$\{?\w+\}?\//, ''));
  const below = folders().filter((folder) => isWithin(root, folder));
  const named = below.filter((folder) => key(basename(folder)) === key(path).split(':').at(-1));
  return (
    below.find((folder) => key(folder.slice(root.length + 1)) === key(path)) ??
    (named.length === 1 ? named[0] : undefined)
  );
}

/** The libraries and plug-ins of a version catalog, each as a script would name it. */
function catalogEntries(catalog: string): { alias: string; notation: string }[] {
  return [...catalog.matchAll(/^[ \t]*([\w.-]+)\s*=\s*(.*org\.springframework.*)/gm)].map(
    ([, alias = '', entry = '']) => {
      const field = (name: string): string | undefined =>
        new RegExp(String.raw`\b${name}\s*=\s*["']([^"']+)`).exec(entry)?.[1];
      const reference = field('ref');
      const version = reference === undefined ? field('version') : `\${${reference}}`;
      const name = field('module') ?? field('id') ?? (field('group') && `${field('group')}:${field('name')}`);
      const notation = name ? `"${name}${version ? `:${version}` : ''}"` : entry;
      return {
        alias: alias.replace(/[-_.]/g, '\\.'),
        notation: notation.replace(/(org\.springframework\.boot):(?=[\d$])/, '$1:spring-boot-gradle-plugin:'),
      };
    },
  );
}

/** The first definition of a name wins. */
function variablesIn(texts: readonly string[]): ReadonlyMap<string, string> {
  const definitions = texts.flatMap((text) => [...text.matchAll(ASSIGNMENT)]).reverse();
  return new Map(definitions.map(([, name = '', value = '']) => [name.replace(/^(\w+\.)?ext\./, ''), value]));
}

function evaluate(expression: string, variables: ReadonlyMap<string, string>, depth = 0): string | undefined {
  const text = expression.replace(/^["']|["']$/g, '');
  if (/^\d/.test(text)) return text;
  const name = (/["']([\w.-]+)["']/.exec(text)?.[1] ?? text.replace(/^\$\{?|\}$/g, '')).replace(/\.get(\(\))?$/, '');
  const inCatalog = name.replace(/^libs\.versions\./, '').replaceAll('.', '-');
  const value = variables.get(name) ?? variables.get(inCatalog) ?? variables.get(name.split('.').at(-1) ?? '');
  return value === undefined || depth > 4 ? undefined : evaluate(value, variables, depth + 1);
}

/** `scripts` are nearest first. Of a catalog's entries that no script is seen to use, only Boot's count. */
function versionIn(
  scripts: readonly string[],
  catalog: string,
  variables: ReadonlyMap<string, string>,
): Version | null | undefined {
  const artifact = (names: string): RegExp[] => [
    new RegExp(String.raw`:${names}:(\$\{[^}\n]*\}|[^"'\n@:]+)`, 'g'),
    new RegExp(String.raw`["':]${names}["']\s*,\s*(?:version\s*[:=]\s*)?${VALUE}`, 'g'),
  ];
  const search = (texts: readonly string[], patterns: readonly RegExp[], parse: typeof parseVersion) => {
    const found = texts
      .map((text) => patterns.flatMap((pattern) => [...text.matchAll(pattern)]))
      .find((matches) => matches.length > 0)
      ?.map(([, expression = '']) => parse(evaluate(expression, variables)));
    return found && (found.every((version) => String(version) === String(found[0])) ? found[0] : null);
  };
  const boot = search([...scripts, catalog], [BOOT_PLUGIN, ...artifact(BOOT_ARTIFACTS)], versionForBoot);
  const override = boot === undefined ? undefined : variables.get('spring-security.version');
  return [
    search(scripts, artifact('spring-security-(?:bom|config|web)'), parseVersion),
    override === undefined ? undefined : parseVersion(evaluate(override, variables)),
    boot,
    search(scripts, artifact('spring-boot-starter-security'), versionForBoot),
  ].find((version) => version !== undefined);
}
