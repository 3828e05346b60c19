import { join, relative, resolve } from 'node:path';
import { cached, once } from '../../util/memoize.js';
import { isUnread } from '../model.js';
import type { SourceTree } from './files.js';
import { type ModuleBuild, parseVersion, type Version, versionForBoot } from './versions.js';
import { parseXml, select, textOf, type XmlElement } from './xml-document.js';

const MAX_DEPTH = 16;
const MAX_VALUE_LENGTH = 200;
const SECURITY = 'org.springframework.security';
const BOOT_BOM = /^org\.springframework\.boot:spring-boot-(starter-parent|dependencies|parent)$/;

interface Pom {
  readonly folder: string;
  readonly root: XmlElement;
}

interface Artifact {
  /** `group:artifact`. */
  readonly id: string;
  readonly version: string | undefined;
  readonly scope: string | undefined;
}

/** A POM with what it inherits from the parents that are in the tree. */
interface EffectivePom {
  readonly dependencies: readonly Artifact[];
  readonly managed: readonly Artifact[];
  /** The first parent that is not in the tree. */
  readonly outerParent: Artifact | undefined;
  property(name: string): string | undefined;
}

/** Reads the POMs of a repository whose modules are in `folders`. */
export function mavenReader(tree: SourceTree, folders: () => readonly string[]): (folder: string) => ModuleBuild {
  const poms = new Map<string, Pom | undefined>();
  const withPom = once(() => folders().filter((folder) => tree.has(folder, 'pom.xml')));
  const foldersByName = new Map<string, readonly string[]>();

  function pomIn(folder: string): Pom | undefined {
    return cached(poms, folder, () => {
      const file = join(folder, 'pom.xml');
      const root = parseXml({ file, text: tree.text(file) });
      return isUnread(root) ? undefined : { folder, root };
    });
  }

  /** The nearest module with these coordinates. A search of the text spares parsing every POM. */
  function find(id: string, from: string): Pom | undefined {
    const name = id.slice(id.indexOf(':') + 1);
    return cached(foldersByName, name, () => withPom().filter((folder) => ownPart(folder).includes(`>${name}<`)))
      .toSorted((a, b) => relative(from, a).length - relative(from, b).length)
      .map(pomIn)
      .find((pom) => pom !== undefined && isNamed(pom, id));
  }

  const ownParts = new Map<string, string>();
  function ownPart(folder: string): string {
    return cached(ownParts, folder, () =>
      tree.text(join(folder, 'pom.xml')).replace(/<(dependencies|parent|build)>[\s\S]*?<\/\1>/g, ''),
    );
  }

  function parentOf(pom: Pom): Pom | undefined {
    const [parent] = select(pom.root, 'parent');
    if (!parent) return undefined;
    const id = `${textOf(parent, 'groupId')}:${textOf(parent, 'artifactId')}`;
    const near = pomIn(resolve(pom.folder, (textOf(parent, 'relativePath') || '..').replace(/pom\.xml$/, '')));
    return near && isNamed(near, id) ? near : find(id, pom.folder);
  }

  function effective(pom: Pom): EffectivePom {
    const line = [pom];
    for (let next = parentOf(pom); next && line.length < MAX_DEPTH; next = parentOf(next)) line.push(next);
    const sections = line.flatMap(({ root }) => [...select(root, 'profiles', 'profile').filter(isDefault), root]);
    const resolved = new Map<string, string | undefined>();
    const property = (name: string, depth = 0): string | undefined => {
      const own = /^(?:project\.|pom\.)?(parent\.)?(groupId|artifactId|version)$/.exec(name);
      const values = own
        ? [own[1] ? undefined : textOf(pom.root, own[2] ?? ''), textOf(pom.root, 'parent', own[2] ?? '')]
        : sections.map((section) => textOf(section, 'properties', name));
      return cached(resolved, name, () => fill(values.find(Boolean), depth + 1)?.slice(0, MAX_VALUE_LENGTH));
    };
    const fill = (text: string | undefined, depth = 0): string | undefined =>
      depth > MAX_DEPTH
        ? text
        : text?.slice(0, MAX_VALUE_LENGTH).replace(/\$\{([^}]+)\}/g, (whole, name) => property(name, depth) ?? whole);
    const artifact = (element: XmlElement): Artifact => ({
      id: `${fill(textOf(element, 'groupId'))}:${fill(textOf(element, 'artifactId'))}`,
      version: fill(textOf(element, 'version')),
      scope: textOf(element, 'scope'),
    });
    const artifacts = (...path: string[]): Artifact[] =>
      sections.flatMap((section) => select(section, ...path, 'dependencies', 'dependency')).map(artifact);
    return {
      dependencies: artifacts().filter(({ scope }) => scope !== 'test'),
      managed: artifacts('dependencyManagement'),
      outerParent: select(line.at(-1)?.root, 'parent').map(artifact)[0],
      property,
    };
  }

  /** Maven's order: entries of `dependencyManagement`, inherited ones included, and then imported BOMs as listed. */
  function managedVersion(pom: EffectivePom, folder: string, depth: number): Version | null | undefined {
    const own = versionIn(pom.managed, 'config', 'web');
    if (own !== undefined) return own;
    const boms = pom.managed.filter(({ scope }) => scope === 'import');
    const security = versionIn(boms, 'bom');
    if (pom.outerParent && BOOT_BOM.test(pom.outerParent.id)) {
      const override = pom.property('spring-security.version');
      if (security !== undefined) return security;
      return override === undefined ? versionForBoot(pom.outerParent.version) : parseVersion(override);
    }
    for (const { id, version } of boms) {
      if (id === `${SECURITY}:spring-security-bom`) return parseVersion(version);
      if (BOOT_BOM.test(id)) return versionForBoot(version);
      // JHipster writes the version of Boot that its BOM imports into this property.
      if (id.endsWith(':jhipster-dependencies')) return versionForBoot(pom.property('spring-boot.version'));
      const inner = depth < 3 ? find(id, folder) : undefined;
      const found = inner && managedVersion(effective(inner), inner.folder, depth + 1);
      if (found !== undefined) return found;
    }
    return undefined;
  }

  function versionOf(pom: EffectivePom, folder: string): Version | null | undefined {
    const starter = [...pom.dependencies, ...pom.managed].find(
      ({ id, version }) => version && id === 'org.springframework.boot:spring-boot-starter-security',
    );
    return [
      versionIn(pom.dependencies, 'config', 'web'),
      managedVersion(pom, folder, 0),
      starter && versionForBoot(starter.version),
    ].find((version) => version !== undefined);
  }

  return (folder) => {
    const own = pomIn(folder);
    if (!own) return { modules: [], libraries: '', version: undefined };
    const pom = effective(own);
    return {
      modules: pom.dependencies.flatMap(({ id }) => find(id, folder)?.folder ?? []),
      libraries: [...pom.dependencies, pom.outerParent].map((artifact) => artifact?.id).join('\n'),
      version: versionOf(pom, folder),
    };
  };
}

function isNamed({ root }: Pom, id: string): boolean {
  const group = textOf(root, 'groupId') ?? textOf(root, 'parent', 'groupId') ?? '';
  const name = `:${textOf(root, 'artifactId')}`;
  return group.includes('${') ? id.endsWith(name) : id === group + name;
}

function isDefault(profile: XmlElement): boolean {
  return textOf(profile, 'activation', 'activeByDefault') === 'true';
}

function versionIn(artifacts: readonly Artifact[], ...names: readonly string[]): Version | null | undefined {
  const [found] = names.flatMap((name) =>
    artifacts.filter(({ id, version }) => version && id === `${SECURITY}:spring-security-${name}`),
  );
  return found && parseVersion(found.version);
}
